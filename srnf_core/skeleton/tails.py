"""Tails for a skeleton that is given by its joints alone."""

import numpy as np

from ..geometry.measures import diagonal, lengths, unit
from ..support.types import Floats, Ints

_SAME_JOINT = 1e-6  # of the skeleton's diagonal
_LEAF_LENGTH = 0.5  # of the distance from the parent's joint
_LONE_LENGTH = 0.1  # of the skeleton's diagonal


def default_tails(joints: Floats, parents: Ints) -> Floats:
    """End each bone at the child that continues it best. No bone gets a length of zero.

    A root ends at the child with the most descendants, as hips do at the spine. A bone with no child continues its
    parent, and one with neither points up.

    Parameters
    ----------
    joints : (b, 3) positions.
    parents : (b,) the parent of each bone, or −1 for a root.

    Returns
    -------
    (b, 3) positions.
    """
    size = diagonal(joints) or 1.0
    children: list[list[int]] = [[] for _ in parents]
    for bone in np.flatnonzero(parents >= 0).tolist():
        children[parents[bone]].append(bone)
    # This search is linear in the bones, whose number is not checked until a job starts.
    order = np.flatnonzero(parents < 0).tolist()
    for bone in order:
        order.extend(children[bone])
    descendants = np.zeros(len(parents), int)
    for bone in reversed(order):
        descendants[bone] = len(children[bone]) + descendants[children[bone]].sum()

    tails = joints + np.array([0, 0, _LONE_LENGTH * size])
    incoming = np.zeros_like(joints)  # from the nearest ancestor that lies elsewhere
    for bone in order:
        offsets = joints[children[bone]] - joints[bone]
        is_apart = lengths(offsets) > _SAME_JOINT * size
        incoming[children[bone]] = np.where(is_apart[:, None], offsets, incoming[bone])
        if is_apart.any():
            scores = unit(offsets) @ incoming[bone] if incoming[bone].any() else descendants[children[bone]]
            tails[bone] = joints[children[bone][np.where(is_apart, scores, -np.inf).argmax()]]
        elif incoming[bone].any():
            tails[bone] = joints[bone] + _LEAF_LENGTH * incoming[bone]
    return tails
