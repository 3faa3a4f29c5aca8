# The triangle as in the published tables, whose springs are softer and whose test starts are slower
# than the paper's text says. With -m: the paper's four methods.
system: {name: spring_triangle, stiffness: 0.05}
test: {system: {speed: 0.3}}
coords: pairwise
seeds: 10
grid:
  - {structure: hamiltonian, energy: potential, coords: pairwise}
  - {structure: hamiltonian, energy: total, coords: pairwise}
  - {structure: node, energy: potential, coords: pairwise}
  - {structure: node, energy: total, coords: pairwise}
