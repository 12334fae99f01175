"""Algorithms for minmax regret."""
