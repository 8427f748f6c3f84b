"""This release of jaxde."""

RELEASE = "0.1.0"
