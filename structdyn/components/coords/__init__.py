"""Coordinates: the features of the positions that the learned functions see."""
