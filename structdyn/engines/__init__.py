"""Turns a model's JAX functions into kernels that hold no data, so that they serve every recording and can be kept.

XLA is made for large arrays. On a model of a few coordinates it takes seconds to compile, and then spends its time
between operations. So a small function is written out as arithmetic on single numbers (`graph`, `unrolling`), which
LLVM compiles in milliseconds (`native`). Any other goes to XLA (`compiled`). `pointwise` hides the difference.
"""
