"""A shape's plane of symmetry, if it has one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import lengths, principal_axes, unit
from ..geometry.sampling import systematic_sample
from ..mesh.stand_in import StandIn
from ..support.types import Floats, Ints

_SAMPLES = 800
_SYMMETRIC_SHARE, _SYMMETRIC_MISS = 0.7, 0.006  # this share has a twin so near; looser admits posed bodies
_HOPELESS = 2  # times the allowed miss: a plane that is so far out after one correction is given up


class Mirror(NamedTuple):
    normal: Floats
    offset: float

    def __call__(self, points: Floats) -> Floats:
        return points - 2 * (points @ self.normal - self.offset)[:, None] * self.normal

    def turned(self, vectors: Floats) -> Floats:
        return self._replace(offset=0.0)(vectors)

    @property
    def is_square(self) -> bool:
        """Whether it stands across one of the world's axes, as artists build."""
        return bool(np.abs(self.normal).max() > 0.9995)


def mirrors(level: StandIn) -> list[Mirror]:
    """The planes, of the world and of inertia, across which most of the surface has a twin; best first."""
    chosen = systematic_sample(level.mass, _SAMPLES)
    points, tree, found = level.points[chosen], cKDTree(level.points, balanced_tree=False), list[tuple[float, Mirror]]()
    for number, normal in enumerate([*np.eye(3), *principal_axes(level.points, level.mass).T]):
        if any(abs(normal @ other.normal) > 0.98 for _, other in found):
            continue
        mirror = Mirror(normal, float(np.quantile(points @ normal, [0.01, 0.1, 0.9, 0.99]).mean()))
        for tries in range(4):
            apart, twin = tree.query(mirror(points), distance_upper_bound=0.1)
            near = apart <= np.quantile(np.minimum(apart, 1), 0.85)
            if not np.isfinite(apart[near]).all():
                break
            own, other = points[near], level.points[twin[near]]
            across = np.abs(np.einsum("ij,ij->i", mirror(own) - other, level.normals[twin[near]]))
            if tries and np.mean(across < _HOPELESS * _SYMMETRIC_MISS) < _SYMMETRIC_SHARE:
                break
            if number >= 3:
                normal = unit(np.sign((own - other) @ normal) @ (own - other) + 1e-9 * normal)
            # Only where the surface faces across the plane does it say where the plane lies.
            facing = (level.normals[twin[near]] @ normal) ** 4 + 1e-9
            mirror = Mirror(normal, float(np.average((own + other) @ normal, weights=facing) / 2))
        else:
            miss = float(np.quantile(_misses(level, mirror, points, tree)[1], _SYMMETRIC_SHARE))
            if miss < _SYMMETRIC_MISS:
                found.append((miss + 1e-4 * number, mirror))
    return [mirror for _, mirror in sorted(found, key=lambda each: each[0])]


def _misses(level: StandIn, mirror: Mirror, points: Floats, tree: cKDTree) -> tuple[Ints, Floats]:
    """Along the surface a gap counts little, since the two sides may be meshed differently."""
    apart, twin = tree.query(mirror(points))
    return twin, np.maximum(
        np.abs(np.einsum("ij,ij->i", mirror(points) - level.points[twin], level.normals[twin])), apart / 5
    )


class Twins(NamedTuple):
    """For each node of a stand-in, the one nearest its mirror image."""

    nodes: Ints
    gaps: Floats  # from that node to the image itself
    trust: Floats  # from 0 to 1: low on a pouch or a turned head

    @classmethod
    def of(cls, level: StandIn, mirror: Mirror) -> Twins:
        keys = np.hstack([level.points, 0.015 * level.normals])
        nodes = cKDTree(keys, balanced_tree=False).query(
            np.hstack([mirror(level.points), 0.015 * mirror.turned(level.normals)])
        )[1]
        gaps = mirror(level.points) - level.points[nodes]
        spacing = np.sqrt(level.mass[nodes]) + _SYMMETRIC_MISS
        return cls(nodes, gaps, level.blur @ np.clip(2 - lengths(gaps) / spacing, 0, 1))

    def evened(self, points: Floats, turns: Floats, mirror: Mirror, trust: Floats | float = 1.0) -> Floats:
        """Bent `points`, each averaged with its twin's image in the target's `mirror`. `turns` are (n, 3, 3)."""
        images = mirror(points[self.nodes] + np.einsum("nij,nj->ni", turns[self.nodes], self.gaps))
        return points + (self.trust * trust / 2)[:, None] * (images - points)
