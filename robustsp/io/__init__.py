"""Reading and writing networks and problems, and generating problems by name."""
