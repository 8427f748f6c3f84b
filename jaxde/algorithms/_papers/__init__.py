"""The algorithms of the five source papers."""
