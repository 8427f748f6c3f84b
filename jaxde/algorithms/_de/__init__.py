"""Classic DE, its adaptive heirs, and the competition winners."""
