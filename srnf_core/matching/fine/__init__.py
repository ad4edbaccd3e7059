"""From the rough match to one on the meshes, and how far it can be trusted."""
