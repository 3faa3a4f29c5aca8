"""Finds components through pluggy, and builds the ones that a configuration names."""
