"""The smooth map between the spaces around two faces, through their eyes, noses, lips and chins."""

import numpy as np
from scipy.spatial.distance import cdist

from ...character.face.finding import Face
from ...character.face.network import CHIN, EYES, LIPS
from ...support.types import Floats

# Lengths are in spans of a face.
_BROAD = 0.9  # width of the Gaussians that place the features
_NARROW = 0.3  # width of those that shape each feature
_BROAD_RIDGE = 0.02
_NARROW_RIDGE = 0.01
_DEPTH_RIDGE = 0.5  # a point's depth is the least sure, since it may be that of a lash or of a hole
_LEAST_AREA = 0.25  # the most that the map may shrink any place, before its narrow part is weakened
_GRID = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, 41)] * 2, indexing="ij"), axis=-1)


def _ridge_regression(centres: Floats, values: Floats, points: Floats, width: float, ridge: float) -> Floats:
    def kernel(places: Floats) -> Floats:
        return np.exp(-cdist(places, centres, "sqeuclidean") / width**2)

    return kernel(points) @ np.linalg.solve(kernel(centres) + ridge * np.eye(len(centres)), values)


def map_face_points(source: Face, target: Face, points: Floats) -> Floats:
    """Take points from around one face to their places around another.

    How far a point moves does not depend on its depth, so eyeballs stay behind their lids and teeth behind the lips.

    Parameters
    ----------
    source, target : the two faces.
    points : (n, 3) positions near the source.

    Returns
    -------
    (n, 3) positions near the target.
    """
    starts = source.local(source.points[: CHIN + 1])
    moves = target.local(target.points[: CHIN + 1]) - starts
    for feature in (EYES.ravel(), LIPS):
        moves[feature, 2] = np.median(moves[feature, 2])
    centres = starts[:, :2]
    local = source.local(points)
    # The map is also evaluated at its own centres, and on a grid that shows whether it folds.
    queries = np.vstack([centres, _GRID.reshape(-1, 2), local[:, :2]])
    on_grid = slice(len(centres), len(queries) - len(points))

    broad = _ridge_regression(centres, moves[:, :2], queries, _BROAD, _BROAD_RIDGE)
    narrow = _ridge_regression(centres, moves[:, :2] - broad[: len(centres)], queries, _NARROW, _NARROW_RIDGE)
    for broad_share, narrow_share in ((1, 1), (1, 0.7), (1, 0.4), (1, 0), (0.6, 0), (0.3, 0)):
        moved = queries + broad_share * broad + narrow_share * narrow
        if _least_area(moved[on_grid].reshape(_GRID.shape)) > _LEAST_AREA:
            break
    depths = local[:, 2] + _ridge_regression(centres, moves[:, 2], local[:, :2], _BROAD, _DEPTH_RIDGE)
    return target.centre + target.span * np.column_stack([moved[on_grid.stop :], depths]) @ target.axes


def _least_area(grid: Floats) -> float:
    """The smallest Jacobian determinant of the map that takes `_GRID` to this one."""
    step = _GRID[1, 0, 0] - _GRID[0, 0, 0]
    jacobians = np.stack([np.gradient(grid, step, axis=axis) for axis in (0, 1)], axis=-1)
    return float(np.linalg.det(jacobians).min())
