# Three bodies rolled out to t = 200, one model a method. With -m: the paper's four methods.
system: three_body
coords: pairwise
seeds: 1
test: {duration: 200, samples: 2001, starts: 10}
# The weaker models do far better without the polynomial, which blows up once they leave the data.
grid:
  - {structure: hamiltonian, energy: potential, coords: pairwise}
  - {structure: hamiltonian, energy: total, coords: pairwise}
  - {structure: node, energy: potential, coords: abs, model.polynomial: false}
  - {structure: node, energy: total, coords: abs, model.polynomial: false}
