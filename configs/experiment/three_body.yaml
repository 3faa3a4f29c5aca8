# Three bodies under softened gravity, body 1 hidden. With -m: all eight variants.
system: three_body
coords: pairwise
seeds: 10
grid:
  - {structure: hamiltonian, energy: potential, coords: pairwise}
  - {structure: hamiltonian, energy: total, coords: pairwise}
  - {structure: node, energy: potential, coords: pairwise}
  - {structure: node, energy: total, coords: pairwise}
  - {structure: hamiltonian, energy: potential, coords: abs}
  - {structure: hamiltonian, energy: total, coords: abs}
  - {structure: node, energy: potential, coords: abs}
  - {structure: node, energy: total, coords: abs}
