"""Terms: textbook forces of a constant or two each, which stay in a model only if the data ask for them."""
