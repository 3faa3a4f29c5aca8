# Which priors suit the data? Every pairing of structure, energy split and coordinates.
#   wandb sweep configs/sweep/grid.yaml, then wandb agent SWEEP_ID on each machine
name: structdyn-grid
project: structdyn
program: structdyn
method: grid
metric: {name: validation_loss, goal: minimize}
command:
  - ${program}
  - run
  - system=three_body
  - seeds=2
  - ${args_no_hyphens}
parameters:
  structure: {values: [hamiltonian, node]}
  energy: {values: [potential, total]}
  coords: {values: [abs, pairwise]}
