"""The public entries that take a collection of shapes."""
