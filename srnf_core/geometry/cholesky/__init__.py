"""The sparse factor of a large mesh's matrix."""
