"""Geodesics, shooting, transport and transfer on meshes. Private."""
