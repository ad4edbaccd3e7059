"""Where a morph should end so that it plays on the spot."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..geometry.measures import diagonal, mean_point, vertex_areas
from ..geometry.procrustes import Similarity, fit_similarity
from ..mesh.prepared import Prepared
from ..support.types import Floats

_FACING_AWAY = np.radians(75)
_MAX_OFFSET = 0.35  # of the larger diagonal, and of a bounding box's side
_MIN_THICKNESS = 0.3  # of the diagonal: a flat shape counts as this thick


def morph_placement(
    source: Prepared,
    end: Floats,
    origins: tuple[Floats, Floats],
    object_rotation: Floats,
    *,
    may_turn: bool,
    keep_size: bool,
) -> Similarity:
    """Find the transform that puts the end's origin on the source's, which keeps feet on the floor.

    The end is oriented as in the world or by `object_rotation`, whichever is nearer to the best fit. A mesh that was
    modelled far from its origin, or facing another way, is fitted instead.

    Parameters
    ----------
    source : the mesh that morphs, with n vertices.
    end : (n, 3) positions of those vertices on the target, where that stands.
    origins : (3,) world positions of the target's origin and of the source's.
    object_rotation : (3, 3) from the target object's rotation to the source's.
    may_turn : whether an end that faces another way is rotated to fit.
    keep_size : whether the end is scaled to the source's area.
    """
    mass = vertex_areas(source.vertices, source.faces) + 1e-300
    best_fit = fit_similarity(end, source.vertices, mass).rotation
    object_angle = Rotation.from_matrix(best_fit @ object_rotation.T).magnitude()
    world_angle = Rotation.from_matrix(best_fit).magnitude()
    if may_turn and min(object_angle, world_angle) > _FACING_AWAY:
        rotation = best_fit
    elif object_angle <= world_angle:
        rotation = object_rotation
    else:
        rotation = np.eye(3)
    scale = float(np.sqrt(mass.sum() / vertex_areas(end, source.faces).sum())) if keep_size else 1.0
    transform = Similarity(rotation, scale, *origins)

    placed = transform(end)
    offset = mean_point(source.vertices - placed, mass)
    is_far = np.linalg.norm(offset) > _MAX_OFFSET * max(scale * diagonal(end), diagonal(source.vertices))
    # Unlike builds may lie far apart, though each stands on its origin.
    origin_shift = _in_bounding_box(transform.end, source.vertices) - _in_bounding_box(transform.end, placed)
    if is_far and np.abs(origin_shift).max() > _MAX_OFFSET:
        return transform._replace(end=transform.end + offset)
    return transform


def _in_bounding_box(point: Floats, vertices: Floats) -> Floats:
    """Return the point's coordinates as shares of the sides of the vertices' bounding box."""
    sides = np.maximum(np.ptp(vertices, axis=0), _MIN_THICKNESS * diagonal(vertices) + 1e-300)
    return (point - vertices.min(axis=0)) / sides
