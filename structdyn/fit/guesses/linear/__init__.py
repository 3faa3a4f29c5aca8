"""The best linear model of some recordings: its poles, its order, and its modes."""
