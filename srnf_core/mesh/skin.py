"""What a surface says about its skeleton."""

import numpy as np

from ..geometry.measures import lengths
from ..geometry.skinning import subtrees
from ..geometry.topology import graph, half_edges
from ..support.types import Flags, Floats, Ints
from .skeleton import Skeleton
from .surface import Surface

_ONE_JOINT = 1e-4  # of the size


def skin_parents(surface: Surface, skeleton: Skeleton) -> Ints:
    """The parents as the skin has them. Game rigs hang a foot on the root, but it belongs on the shin."""
    weights, parents = skeleton.take(surface.originals).matrix(), skeleton.parents.copy()
    mass = surface.mass @ weights
    below = _hang_on_twins(skeleton.joints, parents, mass, _ONE_JOINT * np.sqrt(surface.mass.sum()))
    tops = np.flatnonzero((below @ mass > 0) & (mass > 0) & ((mass > 0) @ below.astype(int) == 1))
    edges = np.concatenate([half_edges(surface.faces), surface.links])
    touching = (weights.T @ graph(edges, len(surface.mass)) @ weights).toarray()
    waiting = sorted(tops.tolist(), key=lambda top: -(below @ mass)[top])
    # How many joins lie between each bone and the main tree.
    joins = np.where(below[waiting.pop(0)], 0, np.inf)
    parents[tops] = -1
    while waiting:
        shared = touching[waiting] * np.isfinite(joins)
        row = int(shared.max(axis=1).argmax())
        # Under a skirt a thigh touches the other thigh most, but belongs on the trunk.
        hosts = shared[row] >= 0.05 * shared[row].max()
        host = (shared[row] * (joins == joins[hosts].min())).argmax()
        top = waiting.pop(row)
        parents[top], joins[below[top]] = host if shared.any() else -1, joins[hosts].min() + 1
    return parents


def _hang_on_twins(joints: Floats, parents: Ints, mass: Floats, near: float) -> Flags:
    """A control rig hangs its deforming bones on helpers, each of which lies on the deforming bone that it stands for.

    Changes `parents`, and returns their subtrees.
    """
    below = subtrees(parents)
    for bone in np.flatnonzero((mass > 0) & (mass[parents] == 0) & (parents >= 0)):
        helper = parents[bone]
        while helper >= 0 and mass[helper] == 0:
            twins = (lengths(joints - joints[helper]) < near) & (mass > 0)
            if twins.any() and not (twins & (below[bone] | below[:, bone])).any():
                parents[bone] = np.argmax(twins * (below @ mass))
                below = subtrees(parents)
                break
            helper = parents[helper]
    return below
