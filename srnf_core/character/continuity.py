"""What a mesh's edges say of a reading. The network sees loose points, and knows nothing of what is joined to what."""

import numpy as np
from scipy.sparse import csgraph

from ..geometry.closest_points import segment_distances
from ..geometry.measures import sum_rows
from ..geometry.topology import components, graph
from ..support.types import Floats, Ints
from . import plan

_COUNT = len(plan.SEGMENTS)
_JOINTS_BETWEEN = csgraph.shortest_path(graph(np.column_stack([np.arange(_COUNT), plan.PARENTS])[1:], _COUNT))
_FAR_APART = 4  # joints between two segments whose skin never meets, such as a forearm and the head
_TORN = 1.0  # length of such borders at which the certainty has fallen to 0.37; a hand on the head gives half of it
_ONE_LIMB = 0.5, 0.65  # shares of a loose part on one limb, over which the rest of it joins that limb
_SHARP = 8  # exponent of the distance to a bone
_LIMBS = [plan.segments_of(chain) for chain in plan.CHAINS if chain.endswith(("arm", "leg"))]


def with_whole_limbs(weights: Floats, joints: Floats, points: Floats, mass: Floats, edges: Ints) -> Floats:
    """A loose part that is mostly one arm or leg is all of it, however deep its root is sunk in the trunk.

    The network never saw that root, so the part is shared out by the nearest bones.
    """
    parts = components(edges, len(mass))
    areas, whole = sum_rows(parts, mass[:, None] * weights, parts.max() + 1), weights.copy()
    for segments in _LIMBS:
        share = np.interp(areas[:, segments].sum(axis=1) / areas.sum(axis=1), _ONE_LIMB, (0, 1))[parts, None]
        own = np.flatnonzero(share)
        apart = segment_distances(points[own], joints[plan.STARTS[segments]], joints[plan.ENDS[segments]]) + 1e-3
        nearness = (apart.min(axis=1, keepdims=True) / apart) ** _SHARP
        whole[own] *= 1 - share[own]
        whole[np.ix_(own, segments)] += share[own] * nearness / nearness.sum(axis=1, keepdims=True)
    return whole


def untorn(weights: Floats, hanging: Floats, mass: Floats, edges: Ints) -> float:
    """From 0 to 1: low if much skin of one segment runs on into that of a far one.

    A body that is read upside down is read so steadily, and only this gives it away.
    """
    ends = weights.argmax(axis=1)[edges]
    torn = edges[_JOINTS_BETWEEN[ends[:, 0], ends[:, 1]] >= _FAR_APART]
    border = np.sqrt(mass[torn].mean(axis=1)) @ (1 - hanging[torn].max(axis=1)) / 2
    return float(np.exp(-((border / _TORN) ** 4)))
