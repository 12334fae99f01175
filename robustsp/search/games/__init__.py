"""The game between paths and an adversary, and the search that starts from its bounds."""
