"""The operators, one job to a file."""
