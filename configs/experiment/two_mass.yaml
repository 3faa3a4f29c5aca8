# Two masses on linear springs, the second hidden. With -m: the paper's four methods.
system: two_mass
coords: abs
seeds: 10
grid:
  - {structure: hamiltonian, energy: potential, coords: abs}
  - {structure: hamiltonian, energy: total, coords: abs}
  - {structure: node, energy: potential, coords: abs}
  - {structure: node, energy: total, coords: abs}
