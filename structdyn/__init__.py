"""Learn a whole system's dynamics from recordings of a part of it."""
