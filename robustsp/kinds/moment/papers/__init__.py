"""Czekaj and Socha's methods."""
