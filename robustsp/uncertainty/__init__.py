"""How quantities deviate: sums along a path, uncertainty sets, their worst cases, and risks."""
