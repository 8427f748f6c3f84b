"""The ways in: each checks its arguments once, and chooses how the search runs."""
