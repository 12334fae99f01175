"""Labeling, bounds and reductions, in Python and NumPy. Nothing here imports Pyomo."""
