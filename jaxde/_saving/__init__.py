"""Checkpoints, the names that they store, and going on from a state."""
