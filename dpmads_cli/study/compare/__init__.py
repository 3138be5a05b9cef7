"""Score finished runs against each other."""
