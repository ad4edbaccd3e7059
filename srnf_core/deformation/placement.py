"""Where a morph should end so that it plays on the spot."""

import numpy as np
from scipy.spatial.transform import Rotation

from .._types import Floats
from ..mesh.geometry import diagonal, fit_similarity, vertex_areas
from ..mesh.model import Mesh

_FACING_AWAY = np.radians(75)
_ELSEWHERE = 0.35  # of the larger diagonal


def placed_on(source: Mesh, end: Floats, own_turn: Floats, *, may_turn: bool, keep_size: bool) -> Floats:
    """`end`, with its origin on the source's, turned as in the world or by `own_turn`, whichever is nearer.

    That keeps feet on the floor. A mesh modelled far from its origin, or facing another way, is fitted instead.
    """
    mass = vertex_areas(source.vertices, source.faces) + 1e-300
    rotation = fit_similarity(end, source.vertices, mass).rotation
    angles = [Rotation.from_matrix(rotation @ turn.T).magnitude() for turn in (own_turn, np.eye(3))]
    turn = own_turn if angles[0] <= angles[1] else np.eye(3)
    end = end @ (rotation if may_turn and min(angles) > _FACING_AWAY else turn).T
    if keep_size:
        end = end * np.sqrt(mass.sum() / vertex_areas(end, source.faces).sum())
    fit = fit_similarity(end, source.vertices, mass)
    far = np.linalg.norm(fit.end - fit.start) > _ELSEWHERE * max(diagonal(end), diagonal(source.vertices))
    return end + (fit.end - fit.start) if far else end
