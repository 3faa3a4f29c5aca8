"""What a trained model tells: its equations, constants and modes, with their errors.

expansion -> rest, modes -> view -> form, errors, remainder -> account
`exact` and `state_space` serve the Model's methods. The first imports SymPy.
"""
