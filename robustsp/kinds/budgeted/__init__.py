"""Algorithms for budgeted uncertainty."""
