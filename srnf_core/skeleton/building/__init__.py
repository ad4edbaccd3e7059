"""A rig for a body that has none."""
