"""Grids, harmonics and wavelets on the sphere, and the map of a mesh onto it. Private."""
