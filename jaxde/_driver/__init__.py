"""The loops that take a search to its end: compilation, devices, progress and results."""
