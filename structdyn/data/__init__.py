"""The one kind of data, and what can be told from it without a model."""
