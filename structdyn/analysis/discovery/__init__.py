"""Finds out how many bodies are hidden, and where.

scan (a light body's orbit) -> openings -> candidates (a fit for each number of bodies) -> contest -> findings
"""
