"""The shell of a layered solid: what can be seen of it from outside."""

from typing import NamedTuple

import numpy as np

from ..geometry.depth_images import rasterise
from ..geometry.laplacian import weighted_sum_matrix
from ..geometry.measures import area_normals, lengths, unit
from ..geometry.topology import adjacency_matrix, half_edges
from ..support.types import Flags, Floats, Ints

_VIEWS = 10  # each from both ends
_PIXEL = 0.006  # of the root of the area
_MOST_PIXELS = 700  # along a side
_EXPOSED = 0.1  # share of the sky that a point of the shell sees; armpits see more, and linings less
_ENOUGH_FRAGMENTS = 12  # a vertex with fewer asks its neighbours
_MOST_RINGS = 12
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


class Shell(NamedTuple):
    """The share of the sky that each vertex sees from each of its sides, as two (n,) arrays from 0 to 1."""

    front: Floats
    back: Floats

    @property
    def shows(self) -> Flags:
        """Whether each vertex is on the shell."""
        return np.maximum(self.front, self.back) > _EXPOSED

    @property
    def sides_shown(self) -> Ints:
        """For each vertex 0 if it is hidden, 1 on the skin of a solid, and 2 on a sheet."""
        return (self.front > _EXPOSED).astype(int) + (self.back > _EXPOSED)

    @property
    def sides(self) -> Floats:
        """1 where the normal points outward, and −1 where a face is seen mostly from behind."""
        return np.where(self.back > np.maximum(2 * self.front, _EXPOSED), -1.0, 1.0)


def find_shell(vertices: Floats, faces: Ints) -> Shell:
    """Rasterise the mesh from all around, and count how often each face is the nearest at its pixels.

    Parameters
    ----------
    vertices : (n, 3) positions.
    faces : (m, 3) triangles, which count as opaque.
    """
    normals = area_normals(vertices, faces)
    centred = vertices - vertices.mean(axis=0)
    diameter = 2 * lengths(centred).max()
    pixel = max(_PIXEL * np.sqrt(lengths(normals).sum()), diameter / _MOST_PIXELS)
    pixels = int(diameter / pixel) + 2
    counts = np.zeros((len(faces), 3))
    for view in _views():
        projected = centred @ view.T / pixel + pixels / 2
        counts += _count_fragments(projected, faces, pixels, faces_viewer=normals @ view[2] > 0)
    at_vertices = _pooled(weighted_sum_matrix(faces, np.ones(3), len(vertices)).T @ counts, faces)
    front, back, fragments = at_vertices.T
    # A part that is too small for any pixel hides nothing, and may as well show.
    return Shell(np.where(fragments > 0, front / (fragments + 1e-30), 1), back / (fragments + 1e-30))


def _views() -> Floats:
    """(views, 3, 3) rotations whose third rows spread evenly over half the sphere."""
    numbers = np.arange(_VIEWS) + 0.5
    height, angle = numbers / _VIEWS, numbers * _GOLDEN_ANGLE
    radius = np.sqrt(1 - height**2)
    towards = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    across = unit(np.cross(towards, [0, 0, 1.0]))
    return np.stack([across, np.cross(towards, across), towards], axis=1)


def _count_fragments(projected: Floats, faces: Ints, pixels: int, faces_viewer: Flags) -> Floats:
    """(m, 3): how many of each face's fragments show its front, how many show its back, and how many it has."""
    face, pixel, depths = rasterise(projected, faces, pixels)
    wins = []
    for depth in (depths, -depths):
        nearest = np.full(pixels**2, -np.inf)
        np.maximum.at(nearest, pixel, depth)
        wins.append(np.bincount(face, depth >= nearest[pixel] - 1e-6, len(faces)))
    front = np.where(faces_viewer, wins[0], wins[1])
    return np.column_stack([front, wins[0] + wins[1] - front, np.bincount(face, minlength=len(faces))])


def _pooled(counts: Floats, faces: Ints) -> Floats:
    """The (n, 3) counts, to which vertices with few fragments have added those of the rings around them."""
    adjacency = adjacency_matrix(half_edges(faces), len(counts)).sign()
    pooled = counts
    for _ in range(_MOST_RINGS):
        is_short = counts[:, 2] < _ENOUGH_FRAGMENTS
        if not is_short.any():
            break
        pooled = pooled + adjacency @ pooled / 3
        counts = np.where(is_short[:, None], pooled, counts)
    return counts
