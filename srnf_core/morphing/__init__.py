"""Geodesics between shapes, and Become."""
