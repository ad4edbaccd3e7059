"""Gauss-Legendre grids. A field on one has shape (..., rows, 2 × rows): colatitude, then longitude."""

from functools import lru_cache

import numpy as np

from ..support.types import Floats, Ints

DEFAULT_DEGREE = 34  # of the harmonics
MAX_DEGREE = 128
MAX_ROWS = 512
_MIN_ROWS = 16
_ROWS_PER_DEGREE = 1.8


class Grid:
    """The nodes and weights of Gauss-Legendre quadrature on the unit sphere.

    Attributes
    ----------
    rows : the number of rings of nodes.
    colatitudes : (rows,) radians from the north pole, which is +z.
    longitudes : (2 × rows,) radians from +x towards +y.
    weights : (rows, 1) the area of each node of a ring. All nodes sum to 4π.
    roots : (rows, 1) the square roots of the weights. Times these, a field's L² norm is a plain sum of squares.
    directions : (3, rows, 2 × rows) the nodes as unit vectors.
    """

    def __init__(self, rows: int) -> None:
        cosines, weights = np.polynomial.legendre.leggauss(rows)
        self.rows = rows
        self.colatitudes = np.arccos(cosines[::-1])
        self.longitudes = np.arange(2 * rows) * np.pi / rows
        self.weights = weights[:, None] * np.pi / rows
        self.sqrt_weights = np.sqrt(self.weights)
        self.directions = directions_at(self.colatitudes[:, None], self.longitudes)

    def faces(self) -> Ints:
        """Return (m, 3) outward triangles on the flattened nodes, which the north and the south pole follow."""
        node = np.arange(2 * self.rows**2).reshape(self.rows, -1)
        east = np.roll(node, -1, axis=1)
        north_pole = np.full(2 * self.rows, node.size)
        south_pole = north_pole + 1
        triangles = [
            (node[:-1], node[1:], east[1:]),
            (node[:-1], east[1:], east[:-1]),
            (north_pole, node[0], east[0]),
            (node[-1], south_pole, east[-1]),
        ]
        return np.concatenate([np.stack(corners, axis=-1).reshape(-1, 3) for corners in triangles])


@lru_cache(16)
def grid_of(rows: int) -> Grid:
    """Return the grid with this many rows. It is shared, so its arrays must not be changed."""
    return Grid(rows)


def rows_for(degree: int) -> int:
    """Return enough rows, a multiple of 8, to integrate the SRNF of a surface of this degree.

    The SRNF is no polynomial, so it takes more rows than the surface does.
    """
    return max(_MIN_ROWS, 8 * int(np.ceil(_ROWS_PER_DEGREE * (degree + 1) / 8)))


def directions_at(colatitudes: Floats, longitudes: Floats) -> Floats:
    """Convert spherical coordinates to unit vectors.

    Parameters
    ----------
    colatitudes, longitudes : radians, in shapes that broadcast together.

    Returns
    -------
    (3, ...) unit vectors.
    """
    sine = np.sin(colatitudes)
    x = sine * np.cos(longitudes)
    y = sine * np.sin(longitudes)
    z = np.cos(colatitudes)
    return np.stack(np.broadcast_arrays(x, y, z))


def spherical_angles(directions: Floats) -> tuple[Floats, Floats]:
    """Convert vectors to spherical coordinates.

    Parameters
    ----------
    directions : (3, ...) vectors of any length.

    Returns
    -------
    colatitudes, longitudes : (...) radians.
    """
    x, y, z = directions
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
