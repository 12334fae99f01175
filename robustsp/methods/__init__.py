"""Named recipes (reduce, warm start, model, solver), their registry, and `solve`."""
