"""Guesses a law's constants from smoothed data, so that the user need not."""
