"""Users' Pyomo models: building them, reading them again and exporting them."""
