"""The smooth flow that lays two distance fields on each other, by Thirion's demons (1998), symmetric in the two.

The coarse warps leave the strokes of two letters side by side, and a blend of those would fall to pieces.
Lengths are in voxels.
"""

import numpy as np
from scipy import ndimage

from ...support.types import Floats

_CELLS = 50  # along the side of a square with the shape's area
_WIDTHS = 3.0, 2.0, 1.4  # of the smoothing in each round, in cells
_ITERATIONS = 10  # in each round
_REACH = 2.5  # cells outside either surface, over which the demons' say fades


def meeting_places(first: Floats, second: Floats, shares: Floats, fineness: int) -> list[Floats]:
    """Find where each voxel of a blend lies in each of its two fields.

    Parameters
    ----------
    first, second : (x, y, z) signed distances.
    shares : (x, y, z) how far the blend has got, from 0 to 1.
    fineness : the voxels along the side of a square with the shape's area.

    Returns
    -------
    Two arrays of (3, x, y, z) positions.
    """
    step = max(round(fineness / _CELLS), 1)
    coarse = (slice(None, None, step),) * 3
    flow = _register(first[coarse] / step, second[coarse] / step)
    # The flow is known half-way, and a point is elsewhere at another time.
    cells = np.indices(flow.shape[1:], np.float32)
    flow = np.array([sample(part, cells + (0.5 - shares[coarse]) * flow) for part in flow])
    for axis, size in enumerate(first.shape, 1):
        places = np.minimum(np.arange(size) / step, flow.shape[axis] - 1.001)
        lower = places.astype(int)
        weights = np.expand_dims((places - lower).astype(np.float32), tuple(range(1, 4 - axis)))
        flow = (1 - weights) * flow.take(lower, axis) + weights * flow.take(lower + 1, axis)
    voxels = np.indices(first.shape, np.float32)
    return [voxels - step * shares * flow, voxels + step * (1 - shares) * flow]


def sample(values: Floats, places: Floats) -> Floats:
    """Interpolate an (x, y, z) field at (3, ...) positions."""
    return ndimage.map_coordinates(values, places, order=1, mode="nearest")


def _register(first: Floats, second: Floats) -> Floats:
    """The (3, x, y, z) flow from the first field to the second, at the places half-way."""
    cells = np.indices(first.shape, np.float32)
    flow = np.zeros_like(cells)
    for width in _WIDTHS:
        for _ in range(_ITERATIONS):
            behind, ahead = sample(first, cells - flow / 2), sample(second, cells + flow / 2)
            difference = behind - ahead
            gradient = np.array(np.gradient((behind + ahead) / 2))
            say = np.exp(-((np.maximum(np.minimum(behind, ahead), 0) / _REACH) ** 2))
            forces = say * difference * gradient / (np.sum(gradient**2, axis=0) + difference**2 / 4 + 0.1)
            flow = ndimage.gaussian_filter(flow + 1.5 * forces, (0, width, width, width), truncate=2.5)
    return flow
