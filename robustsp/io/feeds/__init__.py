"""Tables of observations: reading them, matching their rows to arcs, and checking their units."""
