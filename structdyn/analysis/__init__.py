"""What is said of a trained model: its equations, its scores and doubts, and how many bodies it hides."""
