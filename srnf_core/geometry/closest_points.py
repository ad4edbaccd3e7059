"""Points on faces: the nearest point of a surface, and values carried by such points."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..support.types import Floats, Ints
from .measures import area_normals, lengths, unit
from .subdivision import split_long_edges

_CHUNK = 20_000


class FacePoints(NamedTuple):
    """Points, each a blend of three vertices."""

    corners: Ints
    weights: Floats

    @classmethod
    def at_vertices(cls, vertices: Ints) -> "FacePoints":
        return cls(np.repeat(vertices[:, None], 3, axis=1), np.tile([1.0, 0, 0], (len(vertices), 1)))

    def sample(self, values: Floats) -> Floats:
        """Per-vertex `values` at the points."""
        return np.einsum("ij,ij...->i...", self.weights, values.take(self.corners, axis=0))

    def take(self, index: Ints) -> "FacePoints":
        return FacePoints(self.corners[index], self.weights[index])

    def renumbered(self, numbers: Ints) -> "FacePoints":
        return FacePoints(numbers[self.corners], self.weights)

    def nearest_vertices(self) -> Ints:
        return self.corners[np.arange(len(self.corners)), self.weights.argmax(axis=1)]


def closest_in_triangles(points: Floats, first: Floats, second: Floats, third: Floats) -> tuple[Floats, Floats]:
    """The barycentric weights (..., 3) of each triangle's closest point, and its squared distance."""

    def dot(left: Floats, right: Floats) -> Floats:
        return np.einsum("...i,...i->...", left, right)

    along, across, offset = second - first, third - first, points - first
    aa, ab, bb = dot(along, along) + 1e-300, dot(along, across), dot(across, across) + 1e-300
    pa, pb, pp = dot(offset, along), dot(offset, across), dot(offset, offset)
    determinant = np.maximum(aa * bb - ab**2, 1e-14 * aa * bb + 1e-300)
    far = np.clip((pb - pa + aa - ab) / np.maximum(aa + bb - 2 * ab, 1e-14 * aa), 0, 1)
    inner_u = np.clip((bb * pa - ab * pb) / determinant, 0, 1)
    u, v = inner_u, np.clip((aa * pb - ab * pa) / determinant, 0, 1 - inner_u)
    best = np.full(u.shape, np.inf)
    # The closest point is the plane's, or lies on one of the three edges.
    for s, t in ((u, v), (np.clip(pa / aa, 0, 1), 0.0), (0.0, np.clip(pb / bb, 0, 1)), (1 - far, far)):
        squared = pp + s * (s * aa - 2 * pa + 2 * t * ab) + t * (t * bb - 2 * pb)
        better = squared < best
        u, v, best = np.where(better, s, u), np.where(better, t, v), np.minimum(best, squared)
    return np.stack([np.maximum(1 - u - v, 0), u, v], axis=-1), np.maximum(best, 0)


class Projector:
    """Finds closest points on a mesh.

    `features` (n, d) are further coordinates of the vertices. They choose among the faces, which
    keeps a point off a surface that is near in space but not in them.
    """

    def __init__(self, vertices: Floats, faces: Ints, features: Floats | None = None, normal_weight: float = 0) -> None:
        self.vertices, self.faces, self._normal_weight = vertices, faces, normal_weight
        # A large face needs several entries in the tree to be found from all over it.
        normals = area_normals(vertices, faces)
        typical = np.sqrt(lengths(normals).mean())
        values = vertices if features is None else np.hstack([vertices, features])
        values, pieces, self._face_of = split_long_edges(values, faces, 4 * typical, rounds=6)
        entries = values.take(pieces.T, axis=0).mean(axis=0)
        self._normals = normal_weight * unit(normals)
        self._tree = cKDTree(self._keys(entries, self._normals[self._face_of]), balanced_tree=False)

    def _keys(self, values: Floats, normals: Floats) -> Floats:
        return np.hstack([values, normals]) if self._normal_weight else values

    def __call__(self, points: Floats, normals: Floats | None = None, candidates: int = 6) -> FacePoints:
        faces, weights = self.locate(points, None, normals, candidates)
        return FacePoints(self.faces[faces], weights)

    def locate(
        self, points: Floats, features: Floats | None, normals: Floats | None, candidates: int = 4
    ) -> tuple[Ints, Floats]:
        """Each point's face, and its barycentric weights there."""
        normals = np.zeros_like(points) if normals is None else self._normal_weight * normals
        keys = self._keys(points if features is None else np.hstack([points, features]), normals)
        faces, weights = np.empty(len(points), np.int64), np.empty((len(points), 3))
        for start in range(0, len(points), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            near = self._face_of[self._tree.query(keys[chunk], range(1, min(candidates, self._tree.n) + 1), eps=0.2)[1]]
            corners = (self.vertices.take(corner.take(near), axis=0) for corner in self.faces.T)
            blend, cost = closest_in_triangles(points[chunk, None], *corners)
            if self._normal_weight:
                cost += np.maximum(-np.einsum("ikj,ij->ik", self._normals.take(near, axis=0), normals[chunk]), 0)
            best = np.arange(len(near)), cost.argmin(axis=1)
            faces[chunk], weights[chunk] = near[best], blend[best]
        return faces, weights


def surface_distances(points: Floats, vertices: Floats, faces: Ints) -> Floats:
    return lengths(Projector(vertices, faces)(points, candidates=12).sample(vertices) - points)


def segment_distances(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """(n, k): from each point to each straight segment."""
    ways = ends - starts
    squares, along = np.einsum("ki,ki->k", ways, ways) + 1e-30, points @ ways.T - np.einsum("ki,ki->k", starts, ways)
    shares = np.clip(along / squares, 0, 1)
    to_starts = (
        np.einsum("ni,ni->n", points, points)[:, None] - 2 * points @ starts.T + np.einsum("ki,ki->k", starts, starts)
    )
    return np.sqrt(np.maximum(to_starts - shares * (2 * along - shares * squares), 0))
