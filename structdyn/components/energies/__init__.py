"""Energy splits: which part of the energy is known, and which is learned."""
