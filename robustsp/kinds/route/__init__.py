"""The elementary shortest path problem with resource constraints (ESPPRC), by labels in batches."""
