"""Experiments: a config file in, a row a run out, and reports on the rows."""
