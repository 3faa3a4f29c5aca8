"""The table of constants as it is published: with those that vary, errors that cover the choice, and profiles."""
