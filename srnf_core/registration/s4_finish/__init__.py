"""Stage 4: the map is put on the meshes' own faces, and small parts find their partners."""
