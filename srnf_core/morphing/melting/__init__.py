"""Melt: two shapes are warped onto each other, and their signed distance fields are blended.

The method is that of Cohen-Or, Levin and Solomovici, "Three-Dimensional Distance Field Metamorphosis" (1998).
"""
