"""Independent checks of a stored result."""
