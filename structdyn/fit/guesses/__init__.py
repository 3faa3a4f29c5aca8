"""Initial guesses: of the hidden motion, of a light body's orbit, and of a law's constants."""
