"""Points on a surface: the closest ones to points in space, and the values that they sample."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..support.types import Array, Flags, Floats, Ints
from .measures import area_normals, lengths, unit
from .subdivision import split_long_edges

_CHUNK = 20_000  # points that are projected at a time
_THOROUGH_CANDIDATES = 12  # faces tried for each point where accuracy matters more than speed
_SAME_TRIANGLE = 1e-4  # of the mesh's extent: triangles whose centroids are this close differ only by welding


@dataclass(frozen=True, eq=False)
class SurfacePoints:
    """Points on a triangle mesh, which sample values at its vertices or at its face corners.

    It unpacks as `corners, weights`.

    Attributes
    ----------
    corners : (n, 3) the vertices that each point is a blend of. On a seam they may be any of the welded copies.
    weights : (n, 3) the barycentric weights of those vertices.
    faces : (n,) the face that each point lies on, or None until `located_on` has found it.
    face_weights : (n, 3) barycentric weights in the order of that face's corners, or None with `faces`.
    """

    corners: Ints
    weights: Floats
    faces: Ints | None = None
    face_weights: Floats | None = None

    def __iter__(self) -> Iterator[Array]:
        return iter((self.corners, self.weights))

    @classmethod
    def at_vertices(cls, vertices: Ints) -> SurfacePoints:
        """Return the points that lie exactly at these (n,) vertices."""
        corners = np.repeat(vertices[:, None], 3, axis=1)
        weights = np.tile([1.0, 0, 0], (len(vertices), 1))
        return cls(corners, weights)

    def sample(self, values: Floats) -> Floats:
        """Interpolate (vertices, ...) values at the points, as (n, ...)."""
        return np.einsum("ij,ij...->i...", self.weights, values.take(self.corners, axis=0))

    def sample_corners(self, values: Floats) -> Floats:
        """Interpolate values that are stored at face corners, such as UVs, which may jump at a seam.

        Parameters
        ----------
        values : (faces, 3, ...) a value at each corner of each of the mesh's triangles.

        Returns
        -------
        (n, ...) the value at each point, from its own face alone.
        """
        if self.faces is None or self.face_weights is None:
            raise ValueError("These points do not know their faces. Call located_on first.")
        return np.einsum("ij,ij...->i...", self.face_weights, values.take(self.faces, axis=0))

    def take(self, index: Ints) -> SurfacePoints:
        """Return the points at these rows."""
        if self.faces is None or self.face_weights is None:
            return SurfacePoints(self.corners[index], self.weights[index])
        return SurfacePoints(self.corners[index], self.weights[index], self.faces[index], self.face_weights[index])

    def with_rows(self, rows: Ints, points: SurfacePoints) -> SurfacePoints:
        """Return a copy with `points` at these rows. It does not know its faces."""
        corners = self.corners.copy()
        weights = self.weights.copy()
        corners[rows] = points.corners
        weights[rows] = points.weights
        return SurfacePoints(corners, weights)

    def renumbered(self, numbers: Ints) -> SurfacePoints:
        """Return the same points on another mesh, in which vertex i has the number `numbers[i]`.

        That mesh numbers its faces differently too, so the result does not know them.
        """
        return SurfacePoints(numbers[self.corners], self.weights)

    def nearest_vertices(self) -> Ints:
        """Return the (n,) vertices that have the largest weight."""
        return self.corners[np.arange(len(self.corners)), self.weights.argmax(axis=1)]

    def located_on(self, vertices: Floats, faces: Ints) -> SurfacePoints:
        """Find the face that each point lies on. `corners` and `weights` stay as they are.

        The points may come from a repaired copy of the mesh, with seams welded and faces dropped, flipped or
        reordered. A point on no face, such as a loose vertex, gets the closest point that is on one.

        Parameters
        ----------
        vertices : (v, 3) positions, numbered as in `corners`.
        faces : (m, 3) the triangles whose numbers the result has.
        """
        face_numbers = np.full(len(self.corners), -1)
        face_weights = np.empty((len(self.corners), 3))
        is_vertex = (self.corners[:, 0] == self.corners[:, 1]) & (self.corners[:, 0] == self.corners[:, 2])
        if is_vertex.any():
            corner_at = np.full(len(vertices), -1)
            corner_at[faces.ravel()] = np.arange(faces.size)
            face_numbers[is_vertex], corner = np.divmod(corner_at[self.corners[is_vertex, 0]], 3)
            face_weights[is_vertex] = np.eye(3)[corner]
        if not is_vertex.all():
            rows = np.flatnonzero(~is_vertex)
            candidates, is_same = _faces_with_vertices(self.corners[rows], faces, len(vertices))
            rows = rows[is_same]
            face_numbers[rows] = candidates[is_same]
            order = (faces[face_numbers[rows], :, None] == self.corners[rows, None]).argmax(axis=2)
            face_weights[rows] = np.take_along_axis(self.weights[rows], order, axis=1)
        rows = np.flatnonzero(face_numbers < 0)
        if len(rows):
            face_numbers[rows], face_weights[rows] = _locate_by_position(self.take(rows), vertices, faces)
        return replace(self, faces=face_numbers, face_weights=face_weights)


def _faces_with_vertices(triangles: Ints, faces: Ints, vertex_count: int) -> tuple[Ints, Flags]:
    """For each triangle, the first face with the same three vertices in any order, and whether there is one."""
    triangles = np.sort(triangles, axis=1)
    faces = np.sort(faces, axis=1)
    # The keys of a huge mesh wrap around, so the vertices themselves are compared at the end.
    digits = np.array([vertex_count**2, vertex_count, 1], np.int64)
    keys = faces @ digits
    order = np.argsort(keys, kind="stable")
    candidates = order.take(np.searchsorted(keys[order], triangles @ digits), mode="clip")
    return candidates, (faces[candidates] == triangles).all(axis=1)


def _locate_by_position(points: SurfacePoints, vertices: Floats, faces: Ints) -> tuple[Ints, Floats]:
    """The faces and weights of points whose three vertices are not those of any face."""
    positions = points.sample(vertices)
    # At a seam, the face has other copies of the same vertices, and so the same centroid.
    tree = cKDTree(vertices.take(faces.T, axis=0).mean(axis=0), balanced_tree=False, compact_nodes=False)
    distances, face_numbers = tree.query(vertices.take(points.corners.T, axis=0).mean(axis=0))
    weights, _ = closest_in_triangles(positions, *vertices[faces[face_numbers].T])
    # That leaves loose vertices, and polygons that were cut along another diagonal.
    rest = distances > _SAME_TRIANGLE * np.ptp(vertices, axis=0).max()
    if rest.any():
        projector = Projector(vertices, faces)
        face_numbers[rest], weights[rest] = projector.locate(positions[rest], None, None, _THOROUGH_CANDIDATES)
    return face_numbers, weights


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("...i,...i->...", left, right)


def closest_in_triangles(points: Floats, first: Floats, second: Floats, third: Floats) -> tuple[Floats, Floats]:
    """Find the closest point of each triangle to a point.

    Parameters
    ----------
    points : (..., 3) positions, which broadcast against the triangles.
    first, second, third : (..., 3) the positions of the triangles' corners.

    Returns
    -------
    weights : (..., 3) the barycentric weights of the closest points.
    squared_distances : (...) from the points to them.
    """
    # With edges a and b from the first corner, and the point at p from it, the closest point is u a + v b.
    a = second - first
    b = third - first
    p = points - first
    aa = _dot(a, a) + 1e-300
    ab = _dot(a, b)
    bb = _dot(b, b) + 1e-300
    pa = _dot(p, a)
    pb = _dot(p, b)
    pp = _dot(p, p)
    determinant = np.maximum(aa * bb - ab**2, 1e-14 * aa * bb + 1e-300)
    u = np.clip((bb * pa - ab * pb) / determinant, 0, 1)
    v = np.clip((aa * pb - ab * pa) / determinant, 0, 1 - u)
    along_a = np.clip(pa / aa, 0, 1)
    along_b = np.clip(pb / bb, 0, 1)
    along_opposite = np.clip((pb - pa + aa - ab) / np.maximum(aa + bb - 2 * ab, 1e-14 * aa), 0, 1)
    best = np.full(u.shape, np.inf)
    # The closest point is the plane's, or lies on one of the three edges.
    for s, t in ((u, v), (along_a, 0.0), (0.0, along_b), (1 - along_opposite, along_opposite)):
        squared = pp + s * (s * aa - 2 * pa + 2 * t * ab) + t * (t * bb - 2 * pb)
        is_closer = squared < best
        u = np.where(is_closer, s, u)
        v = np.where(is_closer, t, v)
        best = np.minimum(best, squared)
    return np.stack([np.maximum(1 - u - v, 0), u, v], axis=-1), np.maximum(best, 0)


class Projector:
    """Finds closest points on a mesh, among the faces whose centroids are nearest.

    Parameters
    ----------
    vertices : (v, 3) positions.
    faces : (m, 3) triangles. The face numbers in all results are rows of this array.
    features : (v, d) further coordinates of the vertices. They choose among the faces, which keeps a point off a
        surface that is near in space but not in them.
    normal_weight : the length that a unit of difference between two normals counts for.
    """

    def __init__(self, vertices: Floats, faces: Ints, features: Floats | None = None, normal_weight: float = 0) -> None:
        self.vertices = vertices
        self.faces = faces
        self._normal_weight = normal_weight
        normals = area_normals(vertices, faces)
        self._normals = normal_weight * unit(normals)
        # A large face needs several entries in the tree to be found from all over it.
        typical_edge = np.sqrt(lengths(normals).mean())
        coordinates = vertices if features is None else np.hstack([vertices, features])
        coordinates, pieces, self._face_of = split_long_edges(coordinates, faces, 4 * typical_edge, rounds=6)
        centroids = coordinates.take(pieces.T, axis=0).mean(axis=0)
        self._tree = cKDTree(self._keys(centroids, self._normals[self._face_of]), balanced_tree=False)

    def _keys(self, coordinates: Floats, normals: Floats) -> Floats:
        return np.hstack([coordinates, normals]) if self._normal_weight else coordinates

    def __call__(self, points: Floats, normals: Floats | None = None, candidates: int = 6) -> SurfacePoints:
        """Return the closest points, with their faces, on a mesh without features. See `locate`."""
        faces, weights = self.locate(points, None, normals, candidates)
        return SurfacePoints(self.faces[faces], weights, faces, weights)

    def locate(
        self, points: Floats, features: Floats | None, normals: Floats | None, candidates: int = 4
    ) -> tuple[Ints, Floats]:
        """Find the closest point on the mesh to each point.

        Parameters
        ----------
        points : (n, 3) positions.
        features : (n, d) their further coordinates, if the mesh has any.
        normals : (n, 3) unit normals, which prefer faces that point in the same direction.
        candidates : how many faces are tried for each point.

        Returns
        -------
        faces : (n,) face numbers.
        weights : (n, 3) barycentric weights in those faces.
        """
        normals = np.zeros_like(points) if normals is None else self._normal_weight * normals
        coordinates = points if features is None else np.hstack([points, features])
        keys = self._keys(coordinates, normals)
        ranks = range(1, min(candidates, self._tree.n) + 1)
        faces = np.empty(len(points), np.int64)
        weights = np.empty((len(points), 3))
        for start in range(0, len(points), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            near_faces = self._face_of[self._tree.query(keys[chunk], ranks, eps=0.2)[1]]
            corners = (self.vertices.take(corner.take(near_faces), axis=0) for corner in self.faces.T)
            near_weights, costs = closest_in_triangles(points[chunk, None], *corners)
            if self._normal_weight:
                alignment = np.einsum("ikj,ij->ik", self._normals.take(near_faces, axis=0), normals[chunk])
                costs += np.maximum(-alignment, 0)
            best = np.arange(len(near_faces)), costs.argmin(axis=1)
            faces[chunk] = near_faces[best]
            weights[chunk] = near_weights[best]
        return faces, weights


def surface_distances(points: Floats, vertices: Floats, faces: Ints) -> Floats:
    """Measure the distance from points to a mesh.

    Parameters
    ----------
    points : (n, 3) positions.
    vertices, faces : (v, 3) and (m, 3), the mesh.

    Returns
    -------
    (n,) unsigned distances.
    """
    closest = Projector(vertices, faces)(points, candidates=_THOROUGH_CANDIDATES)
    return lengths(closest.sample(vertices) - points)


def segment_distances(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """Measure the distance from each point to each line segment.

    Parameters
    ----------
    points : (n, 3) positions.
    starts, ends : (k, 3) the segments' end points.

    Returns
    -------
    (n, k) distances.
    """
    axes = ends - starts
    squared_lengths = np.einsum("ki,ki->k", axes, axes) + 1e-30
    projections = points @ axes.T - np.einsum("ki,ki->k", starts, axes)
    fractions = np.clip(projections / squared_lengths, 0, 1)
    squared_to_starts = (
        np.einsum("ni,ni->n", points, points)[:, None] - 2 * points @ starts.T + np.einsum("ki,ki->k", starts, starts)
    )
    return np.sqrt(np.maximum(squared_to_starts - fractions * (2 * projections - fractions * squared_lengths), 0))
