"""Which chain of one limb graph is which of another: by role, by side, and by order from the front."""

import numpy as np

from ...geometry.measures import unit
from .graph import LIMB_ROLES, LimbGraph, Role

_SAME_DIRECTION = 0.6  # cosine from which two side chains, such as ears or jaws, are alike
_STAND_INS: dict[Role, tuple[Role, ...]] = {"arm": ("wing", "fin"), "wing": ("arm", "fin"), "fin": ("wing", "arm")}


def pair_chains(graph: LimbGraph, other: LimbGraph) -> dict[int, int]:
    """Return the partner in `other` of each chain of `graph` that has one. Several may share a partner.

    Limbs keep their order. Where `graph` has more legs, neighbours get partners in turn, so that they step in turn.
    """
    pairs: dict[int, int] = {}
    for role in ("spine", "tail"):
        pairs |= dict(zip(graph.having(role), other.having(role), strict=False))
    for side in (1, -1, 0):
        for role in LIMB_ROLES:
            limbs = graph.having(role, side=side)
            partners = other.having(role, side=side)
            if not partners:
                stand_ins = [kind for kind in _STAND_INS.get(role, ()) if not graph.having(kind, side=side)]
                partners = other.having(*stand_ins, side=side)
            pairs |= _in_order(limbs, partners, in_turn=role == "leg")
    for number in range(len(graph.chains)):
        if number not in pairs and graph.chains[number].role not in LIMB_ROLES:
            pairs |= _like_branch(graph, other, number, pairs)
    return pairs


def _in_order(limbs: list[int], partners: list[int], *, in_turn: bool) -> dict[int, int]:
    if not partners:
        return {}
    last = len(partners) - 1
    if len(limbs) == 1:
        return {limbs[0]: partners[last if in_turn else 0]}  # two legs are hind legs
    if in_turn and len(limbs) > len(partners):
        return {limb: partners[rank % len(partners)] for rank, limb in enumerate(limbs)}
    return {limb: partners[round(rank)] for limb, rank in zip(limbs, np.linspace(0, last, len(limbs)), strict=True)}


def _like_branch(graph: LimbGraph, other: LimbGraph, number: int, pairs: dict[int, int]) -> dict[int, int]:
    """The free branch of the parent's partner that points most as this one does, on the same side."""
    chain = graph.chains[number]
    parent = pairs.get(chain.parent, -1 if chain.parent < 0 else None)
    direction = graph.axes @ unit(chain.tip - chain.points[0])
    cosines = {
        candidate: float(direction @ other.axes @ unit(branch.tip - branch.points[0]))
        for candidate, branch in enumerate(other.chains)
        if (branch.parent == parent or (branch.role == chain.role == "finger" and not graph.having(*LIMB_ROLES)))
        and branch.side == chain.side
        and branch.role not in ("spine", "tail", *LIMB_ROLES)
        and candidate not in pairs.values()
    }
    best = max(cosines, key=cosines.__getitem__, default=None)
    return {number: best} if best is not None and cosines[best] > _SAME_DIRECTION else {}


def have_one_build(graph: LimbGraph, other: LimbGraph) -> bool:
    """Return whether two creatures have limbs of the same kinds, so that pairing them says something."""
    kinds, other_kinds = ({chain.role for chain in own.chains} & {*LIMB_ROLES, "tail"} for own in (graph, other))
    return bool(kinds & other_kinds) and ("leg" in kinds) == ("leg" in other_kinds)
