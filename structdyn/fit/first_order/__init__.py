"""Training by minibatches and an Optax optimiser."""
