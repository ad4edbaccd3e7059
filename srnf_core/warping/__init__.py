"""Smooth maps of the space around a character, by embedded deformation."""
