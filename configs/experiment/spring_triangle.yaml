# The triangle as in the published tables, whose springs are softer and whose test starts are slower
# than the paper's text says. With -m: the paper's four methods.
system: {name: spring_triangle, stiffness: 0.05}
test: {system: {speed: 0.3}}
coords: pairwise
seeds: 10
# The weaker models do far better without the polynomial, which blows up once they leave the data.
grid:
  - {structure: hamiltonian, energy: potential, coords: pairwise}
  - {structure: hamiltonian, energy: total, coords: pairwise}
  - {structure: node, energy: potential, coords: pairwise, model.polynomial: false}
  - {structure: node, energy: total, coords: pairwise, model.polynomial: false}
