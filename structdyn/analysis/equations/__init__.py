"""What a trained model tells: its equations, constants and modes, with their errors.

expansion -> rest, modes -> view -> constants, errors, remainder -> account
`exact` and `state_space` serve the Model's methods, and import SymPy and scipy.signal.
"""
