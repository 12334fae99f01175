"""Algorithms for the second moment."""
