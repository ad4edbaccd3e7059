"""A person's face: its points, and the parts on it."""
