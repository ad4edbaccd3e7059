"""Where a morph should end so that it plays on the spot."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry.measures import diagonal, mean_point, vertex_areas
from ..geometry.procrustes import Similarity, fit_similarity
from ..mesh.prepared import Prepared
from ..support.types import Floats

_FACING_AWAY = np.radians(75)
_ELSEWHERE = 0.35  # of the larger diagonal
_THINNEST = 0.3  # of the diagonal: a flat shape counts as this thick


def placed_on(
    source: Prepared, end: Floats, origins: tuple[Floats, Floats], own_turn: Floats, *, may_turn: bool, keep_size: bool
) -> Similarity:
    """Puts the end's origin on the source's, turned as in the world or by `own_turn`, whichever is nearer.

    That keeps feet on the floor. A mesh modelled far from its origin, or facing another way, is fitted instead.
    """
    mass = vertex_areas(source.vertices, source.faces) + 1e-300
    rotation = fit_similarity(end, source.vertices, mass).rotation
    angles = [Rotation.from_matrix(rotation @ turn.T).magnitude() for turn in (own_turn, np.eye(3))]
    turn = own_turn if angles[0] <= angles[1] else np.eye(3)
    scale = float(np.sqrt(mass.sum() / vertex_areas(end, source.faces).sum())) if keep_size else 1.0
    place = Similarity(rotation if may_turn and min(angles) > _FACING_AWAY else turn, scale, *origins)
    gap = mean_point(source.vertices - place(end), mass)
    far = np.linalg.norm(gap) > _ELSEWHERE * max(scale * diagonal(end), diagonal(source.vertices))
    # Unlike builds may lie far apart, though each stands on its origin.
    own, other = (
        (place.end - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), _THINNEST * diagonal(points) + 1e-300)
        for points in (source.vertices, place(end))
    )
    return place._replace(end=place.end + gap) if far and np.abs(own - other).max() > _ELSEWHERE else place
