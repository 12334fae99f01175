"""Algorithms for routes: labels in NumPy batches, with a memory of visited nodes."""
