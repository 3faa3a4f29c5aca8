# Three bodies under softened gravity, body 1 hidden. With -m: all eight variants.
system: three_body
coords: pairwise
seeds: 10
# The weaker models do far better without the polynomial, which blows up once they leave the data.
grid:
  - {structure: hamiltonian, energy: potential, coords: pairwise}
  - {structure: hamiltonian, energy: total, coords: pairwise}
  - {structure: node, energy: potential, coords: pairwise, model.polynomial: false}
  - {structure: node, energy: total, coords: pairwise, model.polynomial: false}
  - {structure: hamiltonian, energy: potential, coords: abs, model.polynomial: false}
  - {structure: hamiltonian, energy: total, coords: abs, model.polynomial: false}
  - {structure: node, energy: potential, coords: abs, model.polynomial: false}
  - {structure: node, energy: total, coords: abs, model.polynomial: false}
