"""The steps of solving a model with paths."""
