"""Formulas of a trained model. `rounding` is light; the other modules import SymPy, so import them late."""
