"""The ordinary functions that a derived law is made of, besides sums, products and powers."""
