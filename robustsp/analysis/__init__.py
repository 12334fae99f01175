"""What the paths are worth: simulation, sweeps, observed data and plots."""
