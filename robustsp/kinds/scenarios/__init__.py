"""Bounds and a search for a risk over scenarios."""
