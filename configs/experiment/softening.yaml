# The three-body error against the softening length. With -m: the scan.
system: three_body
coords: pairwise
seeds: 1
test: {starts: 128}
grid:
  - {system.softening: 0.1}
  - {system.softening: 0.2}
  - {system.softening: 0.3}
  - {system.softening: 0.4}
  - {system.softening: 0.5}
  - {system.softening: 0.6}
  - {system.softening: 0.7}
  - {system.softening: 0.8}
  - {system.softening: 0.9}
  - {system.softening: 1.0}
