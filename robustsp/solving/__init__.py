"""The front doors: arguments in, a checked result out."""
