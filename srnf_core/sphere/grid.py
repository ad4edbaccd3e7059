"""Gauss-Legendre grids. A field on one has shape (..., rows, 2 × rows): colatitude, then longitude."""

from functools import lru_cache

import numpy as np

from ..support.types import Floats, Ints

DEFAULT_DEGREE = 34
MAX_DEGREE, MAX_ROWS = 128, 512


class Grid:
    def __init__(self, rows: int) -> None:
        cosines, weights = np.polynomial.legendre.leggauss(rows)
        self.rows = rows
        self.colatitudes, self.longitudes = np.arccos(cosines[::-1]), np.arange(2 * rows) * np.pi / rows
        self.weights = weights[:, None] * np.pi / rows  # each node's area
        self.roots = np.sqrt(self.weights)
        self.directions = directions_at(self.colatitudes[:, None], self.longitudes)

    def faces(self) -> Ints:
        """Outward triangles on the flattened nodes, followed by the north and the south pole."""
        node = np.arange(2 * self.rows**2).reshape(self.rows, -1)
        east, north = np.roll(node, -1, axis=1), np.full(2 * self.rows, node.size)
        strips = (node[:-1], node[1:], east[1:]), (node[:-1], east[1:], east[:-1])
        caps = (north, node[0], east[0]), (node[-1], north + 1, east[-1])
        return np.concatenate([np.stack(corners, axis=-1).reshape(-1, 3) for corners in (*strips, *caps)])


@lru_cache(16)
def grid_of(rows: int) -> Grid:
    return Grid(rows)


def rows_for(degree: int) -> int:
    """Enough rows to integrate the SRNF of a surface of this degree, which is no polynomial."""
    return max(16, 8 * int(np.ceil(1.8 * (degree + 1) / 8)))


def directions_at(colatitudes: Floats, longitudes: Floats) -> Floats:
    sine = np.sin(colatitudes)
    return np.stack(np.broadcast_arrays(sine * np.cos(longitudes), sine * np.sin(longitudes), np.cos(colatitudes)))


def angles_of(directions: Floats) -> tuple[Floats, Floats]:
    x, y, z = directions
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
