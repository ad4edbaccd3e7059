"""What a surface says about its skeleton."""

import numpy as np

from ..support.types import Ints
from .skeleton import Skeleton, subtrees
from .surface import Surface
from .topology import graph, half_edges


def skin_parents(surface: Surface, skeleton: Skeleton) -> Ints:
    """The parents as the skin has them. Game rigs hang a foot on the root, but it belongs on the shin."""
    weights, parents = skeleton.take(surface.originals).matrix(), skeleton.parents.copy()
    mass, below = surface.mass @ weights, subtrees(parents)
    tops = np.flatnonzero((below @ mass > 0) & (mass > 0) & ((mass > 0) @ below.astype(int) == 1))
    edges = np.concatenate([half_edges(surface.faces), surface.links])
    touching = (weights.T @ graph(edges, len(surface.mass)) @ weights).toarray()
    waiting = sorted(tops.tolist(), key=lambda top: -(below @ mass)[top])
    joined = below[waiting.pop(0)].copy()
    parents[tops] = -1
    while waiting:
        shared = touching[waiting] * joined
        row, host = np.unravel_index(shared.argmax(), shared.shape)
        top = waiting.pop(row)
        parents[top], joined = host if shared.any() else -1, joined | below[top]
    return parents
