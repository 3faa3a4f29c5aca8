"""JAX's own compiler, on any device, and integration on top of diffrax."""
