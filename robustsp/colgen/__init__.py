"""Column generation for a model with paths."""
