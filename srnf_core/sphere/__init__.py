"""Grids, harmonics, wavelets, parameterisation and warps of the sphere. Private."""
