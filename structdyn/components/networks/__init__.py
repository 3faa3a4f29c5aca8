"""Networks: the flexible part of each learned function."""
