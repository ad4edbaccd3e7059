"""Small parts and loose vertices that ride on a body without changing shape."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import apply_matrices, lengths
from ..geometry.procrustes import fit_similarity, robust_rigid_fit
from ..geometry.sampling import systematic_sample
from ..geometry.topology import indices_by_label
from ..support.types import Floats, Ints
from .prepared import Prepared
from .surface import Surface

_ANCHOR_COUNT = 48  # body vertices for each group
_MIN_CANDIDATES = 12  # body vertices among which the anchors are chosen
_ANCHOR_RADIUS = 2.5  # of a part's radius: an eyeball follows the skull around it, not just the eyelids


class Followers:
    """Groups of points, each moved rigidly with the body's vertices around it, which are its anchors.

    Parameters
    ----------
    points : (k, 3) rest positions.
    groups : (k,) label of each point's group.
    body : (n, 3) rest positions of the body's vertices.
    mass : (n,) area of each of those.
    """

    def __init__(self, points: Floats, groups: Ints, body: Floats, mass: Floats) -> None:
        self._points = points
        self._groups = np.unique(groups, return_inverse=True)[1]
        tree = cKDTree(body)
        self._anchors = np.array(
            [_choose_anchors(tree, points[group], mass) for group in indices_by_label(self._groups)]
        )
        self._rest_anchors = body[self._anchors]

    def carry(self, body: Floats, *, resize: bool = False) -> Floats:
        """Move the points with a pose of the body.

        Parameters
        ----------
        body : (n, 3) posed positions of the body's vertices.
        resize : whether a group scales with its anchors. If not, anchors that move unlike most are ignored.

        Returns
        -------
        points : (k, 3) posed positions.
        """
        posed_anchors = body[self._anchors]
        if resize:
            fits = list(map(fit_similarity, self._rest_anchors, posed_anchors))
            matrices = np.array([fit.scale * fit.rotation for fit in fits])
            rest_centres = np.array([fit.start for fit in fits])
            posed_centres = np.array([fit.end for fit in fits])
        else:
            weights = np.ones(posed_anchors.shape[:2])
            matrices, rest_centres, posed_centres = robust_rigid_fit(self._rest_anchors, posed_anchors, weights)
        offsets = self._points - rest_centres[self._groups]
        return apply_matrices(matrices[self._groups], offsets) + posed_centres[self._groups]


def _choose_anchors(body_tree: cKDTree, points: Floats, mass: Floats) -> Ints:
    """Sample the body's vertices around one group, evenly by area."""
    centre = points.mean(axis=0)
    distance_to_body = body_tree.query(centre, [min(_MIN_CANDIDATES, body_tree.n)])[0][0]
    radius = distance_to_body * (1 + 1e-6) + _ANCHOR_RADIUS * lengths(points - centre).max()
    candidates = np.array(body_tree.query_ball_point(centre, radius, return_sorted=True))
    return candidates[systematic_sample(mass[candidates], _ANCHOR_COUNT)]


def loose_followers(mesh: Prepared, whole: Surface, body: Surface) -> Followers | None:
    """Bind the vertices that a body leaves out to it: each part as one group, and loose vertices singly.

    Parameters
    ----------
    mesh : the user's mesh.
    whole : its repaired surface.
    body : a subset of that surface.

    Returns
    -------
    followers : for the vertices `body.loose` of the mesh, or None if there are none.
    """
    if not len(body.loose):
        return None
    groups = whole.parts[whole.welded]
    groups[whole.loose] = groups.max() + 1 + np.arange(len(whole.loose))
    return Followers(mesh.vertices[body.loose], groups[body.loose], body.vertices, body.mass)
