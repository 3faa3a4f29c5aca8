"""Engines do the arithmetic. They turn a model's JAX functions into kernels that hold no data, and so can be kept.

`pointwise` is their interface, and `choice` picks one. `xla` is the reference. It is made for large arrays, and takes
seconds to compile a model of a few coordinates. `native` compiles such a model in milliseconds.
"""
