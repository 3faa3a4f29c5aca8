"""One table, and figures, across runs."""
