"""A piece on a whole of its kind."""
