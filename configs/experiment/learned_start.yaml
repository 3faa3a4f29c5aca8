# Two masses, with the hidden one's start inferred from the first 20 samples of the other.
system: two_mass
encoder: {name: mlp, samples: 20, positive: true, positive_weight: 1.0e-3}
seeds: 10
