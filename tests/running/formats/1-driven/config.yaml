structure:
  name: port_hamiltonian
  input_matrix: null
  dissipation: constant
coords:
  name: abs
energy:
  name: potential
network:
  name: mlp
  width: 4
  depth: 2
  activation: tanh
  grouped: true
encoder:
  name: fitted
recipe:
  name: fast
  jacobian_entries: 8000000
  tolerance: 2.0e-07
  patience: 5
  progress: 0.6
  decay: 1.0
  most_weights: 4000
out: driven
seeds: 1
seed: 0
precision: float64
data:
  path: null
  time: t
  dt: null
  run: run
  q:
  - x
  v: null
  p: null
  u:
  - u
  u_interpolation: cubic
  dim: 1
  masses: null
  encoding: null
  delimiter: null
  decimal: null
  skip: null
  header: null
  sheet: null
  variable: null
  dayfirst: null
  missing: null
  backwards: refuse
  repeats: refuse
  allow_constant: false
observe:
  hidden: null
  momenta: true
  noise: 0.0
  start: null
simulation:
  trajectories: null
  samples: null
  duration: null
model:
  polynomial: true
  standardise: true
train:
  epochs: 60
  validation: 0.15
  checkpoint_seconds: 20.0
solver:
  name: dopri8
  tolerance: 1.0e-09
  step: null
test:
  starts: 100
  duration: 20.0
  samples: 201
  system: {}
wandb:
  mode: null
  project: structdyn
  entity: null
  group: null
  name: null
distributed:
  auto: false
  coordinator: null
  processes: null
  process: null
