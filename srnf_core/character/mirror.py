"""A shape's plane of symmetry, if it has one. Lengths are at unit area."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import lengths, principal_axes, unit
from ..geometry.sampling import systematic_sample
from ..mesh.stand_in import StandIn
from ..support.types import Floats, Ints

_SAMPLES = 800
_STEPS = 4  # of the refinement of a plane
_SYMMETRIC_SHARE = 0.7  # of the surface, which must have a twin within the tolerance
_TOLERANCE = 0.006  # looser admits posed bodies
_HOPELESS = 2  # tolerances: a plane that is so far out after one step is given up
_SEARCH_RADIUS = 0.1
_GLANCE = 8  # a first look at a plane takes one in so many samples
_FAR = 0.06  # from the surface, for the image of a sample
_NEAR_SHARE = 0.7  # of the images, which must be nearer than that for the plane to be refined
_INLIER_SHARE = 0.85  # of the samples
_SAME_PLANE_COSINE = 0.98
_SQUARE_COSINE = 0.9995
_NORMAL_WEIGHT = 0.015  # the length that a unit of normal counts as


class Mirror(NamedTuple):
    """The reflection in the plane of the points x with x · normal = offset."""

    normal: Floats  # (3,) of unit length
    offset: float

    def __call__(self, points: Floats) -> Floats:
        """Reflect (n, 3) points."""
        return points - 2 * (points @ self.normal - self.offset)[:, None] * self.normal

    def reflect_vectors(self, vectors: Floats) -> Floats:
        """Reflect (n, 3) directions, on which the offset has no effect."""
        return self._replace(offset=0.0)(vectors)

    @property
    def is_square(self) -> bool:
        """Whether it stands across one of the world's axes, as artists build."""
        return bool(np.abs(self.normal).max() > _SQUARE_COSINE)


def mirrors(mesh: StandIn) -> list[Mirror]:
    """Find the planes, of the world and of inertia, across which most of the surface has a twin. The best is first."""
    samples = mesh.points[systematic_sample(mesh.mass, _SAMPLES)]
    tree = cKDTree(mesh.points, balanced_tree=False)
    normals = [*np.eye(3), *principal_axes(mesh.points, mesh.mass).T]
    scored: list[tuple[float, Mirror]] = []
    for index, normal in enumerate(normals):
        if any(abs(normal @ accepted.normal) > _SAME_PLANE_COSINE for _, accepted in scored):
            continue
        mirror = _fit_mirror(mesh, tree, samples, normal, may_rotate=index >= 3)
        if mirror is None:
            continue
        residual = float(np.quantile(_residuals(mesh, tree, mirror(samples)), _SYMMETRIC_SHARE))
        if residual < _TOLERANCE:
            scored.append((residual + 1e-4 * index, mirror))  # a tie goes to the world's axes
    return [mirror for _, mirror in sorted(scored, key=lambda pair: pair[0])]


class Twins(NamedTuple):
    """For each of the n nodes of a stand-in, the one nearest its mirror image."""

    nodes: Ints  # (n,)
    gaps: Floats  # (n, 3) from that node to the image itself
    trust: Floats  # (n,) from 0 to 1: low on a pouch or a turned head

    @classmethod
    def of(cls, mesh: StandIn, mirror: Mirror) -> Twins:
        """Pair the nodes by their positions and their normals."""
        images = mirror(mesh.points)
        tree = cKDTree(np.hstack([mesh.points, _NORMAL_WEIGHT * mesh.normals]), balanced_tree=False)
        _, nodes = tree.query(np.hstack([images, _NORMAL_WEIGHT * mirror.reflect_vectors(mesh.normals)]))
        gaps = images - mesh.points[nodes]
        spacing = np.sqrt(mesh.mass[nodes]) + _TOLERANCE
        return cls(nodes, gaps, mesh.blur @ np.clip(2 - lengths(gaps) / spacing, 0, 1))

    def symmetrise(self, points: Floats, rotations: Floats, mirror: Mirror, trust: Floats | float = 1.0) -> Floats:
        """Make a deformed copy of the stand-in symmetric, by averaging each node with its twin's image.

        Parameters
        ----------
        points : (n, 3) deformed positions of the nodes.
        rotations : (n, 3, 3) of the deformation at each node.
        mirror : the plane of the shape onto which they were deformed.
        trust : (n,) from 0 to 1, how symmetric that shape is at each node.

        Returns
        -------
        (n, 3) positions.
        """
        images = mirror(points[self.nodes] + np.einsum("nij,nj->ni", rotations[self.nodes], self.gaps))
        return points + (self.trust * trust / 2)[:, None] * (images - points)


def _fit_mirror(mesh: StandIn, tree: cKDTree, samples: Floats, normal: Floats, *, may_rotate: bool) -> Mirror | None:
    """Refine the plane across this normal by iterating closest points. Return None as soon as it is hopeless."""
    mirror = Mirror(normal, float(np.quantile(samples @ normal, [0.01, 0.1, 0.9, 0.99]).mean()))
    for step in range(_STEPS):
        # Most planes are hopeless, which a few samples show at a fraction of the cost.
        if step == 0 and _is_hopeless(tree, mirror(samples[::_GLANCE])):
            return None
        distances, nearest = tree.query(mirror(samples), distance_upper_bound=_SEARCH_RADIUS)
        is_inlier = distances <= np.quantile(np.minimum(distances, 1), _INLIER_SHARE)
        if not np.isfinite(distances[is_inlier]).all():
            return None
        points = samples[is_inlier]
        twin_points = mesh.points[nearest[is_inlier]]
        twin_normals = mesh.normals[nearest[is_inlier]]
        residuals = np.abs(np.einsum("ij,ij->i", mirror(points) - twin_points, twin_normals))
        if step > 0 and np.mean(residuals < _HOPELESS * _TOLERANCE) < _SYMMETRIC_SHARE:
            return None
        if may_rotate:
            chords = points - twin_points
            normal = unit(np.sign(chords @ normal) @ chords + 1e-9 * normal)
        # Only where the surface faces across the plane does it say where the plane lies.
        weights = (twin_normals @ normal) ** 4 + 1e-9
        mirror = Mirror(normal, float(np.average((points + twin_points) @ normal, weights=weights) / 2))
    return mirror


def _is_hopeless(tree: cKDTree, images: Floats) -> bool:
    distances = tree.query(images, distance_upper_bound=_FAR, eps=0.5)[0]
    return bool(np.isfinite(distances).mean() < _NEAR_SHARE)


def _residuals(mesh: StandIn, tree: cKDTree, images: Floats) -> Floats:
    """Measure each image's gap to the surface. Along it a gap counts little: the sides may be meshed differently."""
    distances, nearest = tree.query(images)
    off_surface = np.abs(np.einsum("ij,ij->i", images - mesh.points[nearest], mesh.normals[nearest]))
    return np.maximum(off_surface, distances / 5)
