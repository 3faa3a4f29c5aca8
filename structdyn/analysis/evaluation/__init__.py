"""Judges a finished model. Nothing here feeds back into training."""
