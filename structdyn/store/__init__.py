"""The run folder. Everything in it is data: opening one runs no code from it."""
