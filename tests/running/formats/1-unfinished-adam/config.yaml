structure:
  name: hamiltonian
  input_matrix: null
coords:
  name: abs
energy:
  name: potential
network:
  name: mlp
  width: 2
  depth: 1
  activation: tanh
  grouped: true
encoder:
  name: known
system:
  name: two_mass
  masses:
  - 1.0
  - 1.2
  stiffness:
  - 3.0
  - 5.0
  rest_length:
  - 0.4
  - 0.6
  speed: 0.7
recipe:
  name: adam
  optimizer: adam
  optimizer_options: {}
  learning_rate: 0.03
  schedule: cosine_decay_schedule
  schedule_options: {}
  batch_size: 4
  chunk: 16
  substeps: 1
out: adam
seeds: 1
seed: 0
precision: float64
data:
  path: null
  time: null
  dt: null
  run: null
  q: null
  v: null
  p: null
  u: null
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
  hidden:
  - 1
  momenta: true
  noise: 0.0
  start: true
simulation:
  trajectories: 16
  samples: 21
  duration: 1.0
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
  starts: 4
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
