"""The network that votes on what a shape is, and on which part of it is what."""
