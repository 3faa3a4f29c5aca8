"""Multiple shooting: rollouts over windows of the data, their residuals and Jacobians, and steps on those."""
