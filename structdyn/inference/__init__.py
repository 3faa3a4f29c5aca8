"""Uses a trained model: rollouts, state estimation and forecasts."""
