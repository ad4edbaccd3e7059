"""What a mesh's edges say of a reading. The network sees loose points, and knows nothing of what is joined to what."""

import numpy as np
from scipy.sparse import csgraph

from ...geometry.closest_points import segment_distances
from ...geometry.measures import sum_rows_by_label
from ...geometry.topology import adjacency_matrix, components
from ...support.types import Floats, Ints
from .. import plan

_FAR_APART = 4  # joints between two segments whose skin never meets, such as a forearm and the head
_TORN_LENGTH = 1.0  # of such borders at unit area, at which the score is 0.37; a hand on the head gives half of it
_ONE_LIMB = 0.5, 0.65  # shares of a loose part on one limb, over which the rest of it joins that limb
_DISTANCE_EXPONENT = 8  # of the distance to a bone

_TREE_EDGES = np.column_stack([np.arange(len(plan.SEGMENTS)), plan.PARENTS])[1:]
_JOINTS_BETWEEN = csgraph.shortest_path(adjacency_matrix(_TREE_EDGES, len(plan.SEGMENTS)))
_LIMBS = [plan.segments_of(chain) for chain in plan.CHAINS if chain.endswith(("arm", "leg"))]


def complete_loose_limbs(weights: Floats, joints: Floats, points: Floats, mass: Floats, edges: Ints) -> Floats:
    """Give a loose part that is mostly one arm or leg wholly to it, however deep its root is sunk in the trunk.

    The network never saw that root, so the part is shared out by the nearest bones.

    Parameters
    ----------
    weights : (n, segments) share of each vertex in each segment.
    joints : (joints, 3) positions.
    points, mass : (n, 3) positions and (n,) areas of the vertices, at unit area.
    edges : (e, 2) pairs of vertices.

    Returns
    -------
    (n, segments) new weights.
    """
    parts = components(edges, len(mass))
    areas = sum_rows_by_label(parts, mass[:, None] * weights, parts.max() + 1)
    completed = weights.copy()
    for segments in _LIMBS:
        on_limb = areas[:, segments].sum(axis=1) / areas.sum(axis=1)
        blend = np.interp(on_limb, _ONE_LIMB, (0, 1))[parts, None]
        vertices = np.flatnonzero(blend)
        starts = joints[plan.STARTS[segments]]
        ends = joints[plan.ENDS[segments]]
        distances = segment_distances(points[vertices], starts, ends) + 1e-3
        nearness = (distances.min(axis=1, keepdims=True) / distances) ** _DISTANCE_EXPONENT
        completed[vertices] *= 1 - blend[vertices]
        completed[np.ix_(vertices, segments)] += blend[vertices] * nearness / nearness.sum(axis=1, keepdims=True)
    return completed


def continuity_score(weights: Floats, hanging: Floats, mass: Floats, edges: Ints) -> float:
    """Score a reading from 0 to 1: low if much skin of one segment runs on into that of a far one.

    A body that is read upside down is read so steadily, and only this gives it away.

    Parameters
    ----------
    weights : (n, segments) share of each vertex in each segment.
    hanging : (n,) 1 on hair and capes, which may touch anything.
    mass : (n,) areas of the vertices, at unit area.
    edges : (e, 2) pairs of vertices.
    """
    segments = weights.argmax(axis=1)[edges]
    torn = edges[_JOINTS_BETWEEN[segments[:, 0], segments[:, 1]] >= _FAR_APART]
    border_length = np.sqrt(mass[torn].mean(axis=1)) @ (1 - hanging[torn].max(axis=1)) / 2
    return float(np.exp(-((border_length / _TORN_LENGTH) ** 4)))
