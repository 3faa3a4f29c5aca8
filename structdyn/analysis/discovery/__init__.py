"""Finds out how many bodies are hidden, and where.

guesses -> candidates (a fit for each number of bodies) -> contest -> findings
"""
