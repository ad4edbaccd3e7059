"""Moving a traced graph's root to the hips. Tracing starts at the thickest place: a chest, a hump or a head."""

import numpy as np

from ...support.types import Floats
from .graph import Chain, LimbGraph, resample
from .limb_roles import UPRIGHT

_FORWARD = 0.5  # cosine to the front, from which a branch of the trunk may be the neck
_SHORTEST_TAIL = 1.5  # times the radius at the hips: less is only a rump
_FEWEST_NODES = 3  # between the root and the hips, for the move to matter


def rooted_at_the_hips(graph: LimbGraph) -> list[Chain] | None:
    """Return the chains, with no roles, as they grow from where the last legs leave the trunk.

    The first chain is the spine. It runs from the hips back along the traced trunk, and on through the neck. The result
    is None if the graph already has its root there.
    """
    trunks = [number for number in range(len(graph.chains)) if _runs_to_the_hips(graph, number)]
    if not trunks:
        return None
    trunk = max(trunks, key=lambda number: _last_leg(graph, number))
    neck = _find_neck(graph, trunk)
    fork = max(graph.chains[neck].attachment, 0) if neck >= 0 else 0
    hips = max(_last_leg(graph, trunk), fork)
    if hips < _FEWEST_NODES:
        return None

    lower = graph.chains[trunk]
    is_in_the_plane = lower.twin == trunk
    spine = _spine_nodes(graph, trunk, hips, fork, neck)
    chains = [Chain(spine[:, :3], spine[:, 3], twin=0 if is_in_the_plane else -1)]
    tail = Chain(lower.points[hips:], lower.radii[hips:], twin=1 if is_in_the_plane else -1)
    has_tail = tail.length > _SHORTEST_TAIL * tail.radii[0]
    if has_tail:
        chains.append(tail)

    others = [number for number in range(len(graph.chains)) if number not in (trunk, neck)]
    new_numbers = {old: new for new, old in enumerate(others, len(chains))}
    for chain in (graph.chains[number] for number in others):
        if chain.parent < 0 or (chain.parent == trunk and chain.attachment <= hips):
            parent, attachment = 0, hips - max(chain.attachment, fork)
        elif chain.parent == trunk:
            parent, attachment = (1, chain.attachment - hips) if has_tail else (0, 0)
        elif chain.parent == neck:
            parent, attachment = 0, hips - fork + chain.attachment
        else:
            parent, attachment = new_numbers[chain.parent], chain.attachment
        chains.append(Chain(chain.points, chain.radii, parent, attachment, new_numbers.get(chain.twin, -1)))
    return chains


def _runs_to_the_hips(graph: LimbGraph, number: int) -> bool:
    """Whether a chain leaves the root backwards or downwards."""
    chain = graph.chains[number]
    is_under_a_head = chain.role == "spine" and chain.direction @ graph.axes[2] < -UPRIGHT
    return bool(chain.parent < 0 and (chain.role == "tail" or is_under_a_head))


def _last_leg(graph: LimbGraph, trunk: int) -> int:
    """The furthest node of a chain from which a leg grows, or 0."""
    branches = (graph.chains[child] for child in graph.children(trunk))
    return max((branch.attachment for branch in branches if branch.role == "leg"), default=0)


def _find_neck(graph: LimbGraph, trunk: int) -> int:
    """The chain that ends in the head: the spine so far, or the trunk's longest branch that points ahead, or −1."""
    if spines := [number for number in graph.having("spine") if number != trunk]:
        return spines[0]
    ahead = [
        child
        for child in graph.children(trunk)
        if graph.chains[child].twin == child and -graph.chains[child].direction @ graph.axes[1] > _FORWARD
    ]
    return max(ahead, key=lambda child: graph.chains[child].length, default=-1)


def _spine_nodes(graph: LimbGraph, trunk: int, hips: int, fork: int, neck: int) -> Floats:
    """The (k, 4) positions and radii. With no neck, the root's ball is the head, and the spine ends at its top."""
    lower = graph.chains[trunk]
    back = np.column_stack([lower.points, lower.radii])[fork : hips + 1][::-1]
    if neck >= 0:
        upper = np.column_stack([graph.chains[neck].points, graph.chains[neck].radii])
    else:
        crown = [*(lower.points[0] + lower.radii[0] * graph.axes[2]), 0]
        upper = resample(np.array([back[-1], crown]), lower.length / (len(lower.points) - 1))
    return np.vstack([back, upper[1:]])
