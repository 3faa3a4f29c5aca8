"""Keys, their types and defaults, and the override grammar. Imports no JAX."""
