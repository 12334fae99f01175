"""A path's MILP: its shared rows, the cut loop, and what counts as a proof."""
