"""Smooth values from a few known ones."""

import numpy as np
from scipy import sparse

from ..support.types import Flags, Floats, Ints
from .geometry import lengths
from .operators import factorise, graph_laplacian
from .surface import Surface
from .topology import half_edges, unique_edges


class Filling:
    """Values that are known at some vertices of a surface, filled in smoothly over the others."""

    def __init__(self, surface: Surface, known: Flags, more_edges: Ints | None = None, *, linked: bool = True) -> None:
        edges = unique_edges(
            np.concatenate(
                [
                    half_edges(surface.faces),
                    surface.links if linked else surface.slits,
                    *([] if more_edges is None else [more_edges]),
                ]
            )
        )
        length = lengths(surface.vertices[edges[:, 0]] - surface.vertices[edges[:, 1]])
        laplacian = graph_laplacian(edges, len(known), 1 / (length / np.median(length) + 0.1))
        self._free = free = np.flatnonzero(~known)
        if len(free):
            self._pull = -laplacian[free] @ sparse.diags(known.astype(float))
            self._solve = factorise(laplacian[free][:, free] + 1e-12 * sparse.identity(len(free)))

    def __call__(self, values: Floats) -> Floats:
        """(n, k), changed in place."""
        if len(self._free) and (force := self._pull @ values).any():
            values[self._free] = self._solve(force)
        else:
            values[self._free] = 0
        return values
