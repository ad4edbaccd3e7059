"""Small parts and loose vertices that ride on a body without changing shape."""

import numpy as np
from scipy.spatial import cKDTree

from ..support.types import Floats, Ints
from .geometry import lengths, nearest_rotation
from .prepared import Prepared
from .surface import Surface
from .topology import members

_ANCHORS = 48
_REACH = 2.5  # of a part's radius: an eyeball listens to the skull around it, not just the eyelids


class Followers:
    """Groups of `points`, each moved rigidly with the body's vertices around it."""

    def __init__(self, points: Floats, groups: Ints, body: Floats, mass: Floats) -> None:
        self._points, self._groups = points, np.unique(groups, return_inverse=True)[1]
        tree = cKDTree(body)
        self._anchors = np.array([self._choose(tree, points[group], mass) for group in members(self._groups)])
        self._rest = body[self._anchors]

    @staticmethod
    def _choose(tree: cKDTree, points: Floats, mass: Floats) -> Ints:
        centre = points.mean(axis=0)
        radius = tree.query(centre, [min(12, tree.n)])[0][0] * (1 + 1e-6) + _REACH * lengths(points - centre).max()
        near = np.array(tree.query_ball_point(centre, radius, return_sorted=True))
        share = np.cumsum(mass[near])
        return near[np.searchsorted(share, (np.arange(_ANCHORS) + 0.5) / _ANCHORS * share[-1])]

    def carry(self, body: Floats, *, resize: bool = False) -> Floats:
        """The points for this pose of the body, by a fit that ignores the anchors that move unlike most."""
        moved = body[self._anchors]
        size = lengths(self._rest.std(axis=1))[:, None] + 1e-300
        weights = np.ones(moved.shape[:2])
        for _ in range(12):
            weights /= weights.sum(axis=1, keepdims=True)
            start, end = (np.einsum("ga,gai->gi", weights, anchors)[:, None] for anchors in (self._rest, moved))
            before, after = self._rest - start, moved - end
            matrix = nearest_rotation(np.einsum("ga,gai,gaj->gij", weights, before, after))
            if resize:
                spreads = [np.einsum("ga,gai,gai->g", weights, side, side) + 1e-300 for side in (before, after)]
                matrix *= np.sqrt(spreads[1] / spreads[0])[:, None, None]
            miss = lengths(before @ matrix - after) / size
            weights = (
                np.ones_like(miss) if resize else 1 / (miss**2 + np.median(miss, axis=1, keepdims=True) ** 2 + 1e-18)
            )
        group = self._groups
        return np.einsum("pi,pij->pj", self._points - start[group, 0], matrix[group]) + end[group, 0]


def loose_followers(mesh: Prepared, whole: Surface, body: Surface) -> Followers | None:
    """The vertices of `mesh` that `body`, a subset of `whole`, leaves out: each part as one, loose vertices singly."""
    if not len(body.loose):
        return None
    groups = whole.parts[whole.welded]
    groups[whole.loose] = groups.max() + 1 + np.arange(len(whole.loose))
    return Followers(mesh.vertices[body.loose], groups[body.loose], body.vertices, body.mass)
