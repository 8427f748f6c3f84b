"""The rivals of the five papers that are not DE."""
