"""Small parts and loose vertices that ride on a body without changing shape."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import lengths
from ..geometry.procrustes import fit_similarity, robust_rigid_fit
from ..geometry.sampling import systematic_sample
from ..geometry.topology import members
from ..support.types import Floats, Ints
from .prepared import Prepared
from .surface import Surface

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
        return near[systematic_sample(mass[near], _ANCHORS)]

    def carry(self, body: Floats, *, resize: bool = False) -> Floats:
        """The points for this pose of the body. Unless we `resize`, anchors that move unlike most are ignored."""
        moved, group = body[self._anchors], self._groups
        if resize:
            fits = list(map(fit_similarity, self._rest, moved))
            maps, start, end = (
                np.array(each) for each in zip(*((f.scale * f.rotation, f.start, f.end) for f in fits), strict=True)
            )
        else:
            maps, start, end = robust_rigid_fit(self._rest, moved, np.ones(moved.shape[:2]))
        return np.einsum("pij,pj->pi", maps[group], self._points - start[group]) + end[group]


def loose_followers(mesh: Prepared, whole: Surface, body: Surface) -> Followers | None:
    """The vertices of `mesh` that `body`, a subset of `whole`, leaves out: each part as one, loose vertices singly."""
    if not len(body.loose):
        return None
    groups = whole.parts[whole.welded]
    groups[whole.loose] = groups.max() + 1 + np.arange(len(whole.loose))
    return Followers(mesh.vertices[body.loose], groups[body.loose], body.vertices, body.mass)
