"""Matching two meshes: starts, refinement and the correspondence. Private."""
