"""The extended Kalman filter, for a state that a random force disturbs."""
