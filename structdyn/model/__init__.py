"""The one kind of model: components composed into pure functions of a vector of weights."""
