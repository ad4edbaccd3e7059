"""Characters as arrays."""
