"""Encoders: where the first state of a trajectory comes from."""
