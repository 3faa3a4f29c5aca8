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
  depth: 2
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
  name: fast
  jacobian_entries: 8000000
  tolerance: 2.0e-07
  patience: 5
  progress: 0.6
  decay: 1.0
  network_steps: 60
  most_weights: 4000
out: '3'
seeds: 1
seed: 0
engine: auto
precision: float64
data:
  path: null
  time: null
  dt: null
  run: null
  q: null
  v: null
  p: null
  a: null
  u: null
  u_interpolation: auto
  u_delay: null
  dim: 1
  masses: null
  origin: null
  infer: null
  start: null
  end: null
  encoding: null
  delimiter: null
  decimal: null
  skip: null
  header: null
  sheet: null
  variable: null
  dayfirst: null
  excel_dates: null
  missing: null
  backwards: refuse
  repeats: refuse
  allow_constant: false
  glitches: true
  clipping: true
  free_motion: true
  offsets: true
  strays: true
law:
  potential: null
  kinetic: null
  pair: null
  force: {}
  known: {}
  guess: {}
  residual: false
  sensors: {}
observe:
  hidden:
  - 1
  momenta: true
  noise: 0.0
  start: true
simulation:
  trajectories: 8
  samples: 21
  duration: 1.0
model:
  polynomial: true
  standardise: true
  terms: null
discover:
  max_hidden: 2
train:
  epochs: 600
  validation: 0.15
  checkpoint_seconds: 20.0
solver:
  name: dopri8
  tolerance: 1.0e-09
  step: null
test:
  starts: 2
  duration: 20.0
  samples: 11
  system: {}
wandb:
  mode: null
  project: null
  entity: null
  group: null
  name: null
distributed:
  auto: false
  coordinator: null
  processes: null
  process: null
