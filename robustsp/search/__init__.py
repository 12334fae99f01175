"""What the searches of all kinds share, in Python and NumPy. Nothing here imports Pyomo."""
