"""Structures: the form of the equations of motion."""
