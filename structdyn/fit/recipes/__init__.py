"""Recipes: how a model is trained, and the defaults that go with it."""
