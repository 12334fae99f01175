"""The methods of the papers on budgeted uncertainty."""
