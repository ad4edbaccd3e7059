"""Understanding one character on its own: its surface, its parts, its symmetry and its anatomy."""
