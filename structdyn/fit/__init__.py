"""Fits a model to recordings: one objective, two ways down it."""
