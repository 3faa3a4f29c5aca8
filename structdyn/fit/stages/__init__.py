"""The stages of the Gauss-Newton recipe. Each takes a seed's `Progress`, and does a few seconds of work at most."""
