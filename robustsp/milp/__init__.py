"""The engine that solves Pyomo models of paths: the cut loop, its proofs, and corridors."""
