"""Which way a body faces, and what each of its chains is. The rules compare lengths, so any unit will do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry.measures import lengths, unit
from ...support.types import Floats
from ..mirror import Mirror
from .graph import LIMB_ROLES, Chain, LimbGraph, Role
from .limb_roles import FLAT, SISTER, SMALL, UPRIGHT, is_on_the_head, limb_chains, limb_roles
from .names import named_role

_UP = np.array([0.0, 0, 1])
_TAPERED = 0.5  # of the thickness of the body's other end: a long end so thin is a tail
_LONG_TAIL = 1.25  # times the length of the other end
_NEAR_THE_TIP = 0.33  # of its parent's length: a finger, a toe or a jaw ends so near the parent's tip
_TOGETHER = 0.8  # cosine between the fingers of a hand


def label_chains(
    chains: Sequence[Chain], mirror: Mirror | None, names: Sequence[str] = (), axes: Floats | None = None
) -> LimbGraph:
    """Give each chain a role and a side.

    Parameters
    ----------
    chains : a tree with no roles yet.
    mirror : its plane of symmetry, if it has one.
    names : those of the bones, if the chains are an armature's.
    axes : (3, 3) the body's left, back and up, if they are known. Otherwise z is up.
    """
    named = [named_role(names[bone] for bone in chain.bones) if names else None for chain in chains]
    ends = _ends_of_the_body(chains)
    if axes is None:
        axes = _find_axes([chains[end] for end in ends], [named[end] for end in ends], mirror)
    graph = LimbGraph(tuple(_with_side(chains, number, axes) for number in range(len(chains))), axes)
    if not chains:
        return graph
    roles = _as_a_hand(graph) or _as_a_body(graph, ends, named)
    return replace(
        graph, chains=tuple(replace(chain, role=role) for chain, role in zip(graph.chains, roles, strict=True))
    )


def describe(graph: LimbGraph) -> str:
    """Return words such as "a creature with 8 legs and a tail", or none for a shape without limbs or a tail."""
    counts = {role: len(graph.having(role)) for role in (*LIMB_ROLES, "tail")}
    if not any(counts.values()):
        return f"a hand with {fingers} fingers" if (fingers := len(graph.having("finger"))) else ""
    *most, last = (f"{count} {role}s" if count > 1 else f"one {role}" for role, count in counts.items() if count)
    return f"a creature with {', '.join(most)} and {last}" if most else f"a creature with {last}"


def _ends_of_the_body(chains: Sequence[Chain]) -> list[int]:
    """Up to two chains that leave the root and have no twin: one runs to the head, and one to the tail."""
    found = [number for number, chain in enumerate(chains) if chain.parent < 0 and chain.twin in (number, -1)]
    return sorted(found, key=lambda number: -chains[number].length * np.sqrt(chains[number].area + 1e-12))[:2]


def _find_axes(ends: list[Chain], named: list[Role | None], mirror: Mirror | None) -> Floats:
    """A body faces −y, as artists build, unless a name or a tapering tail says otherwise."""
    left = np.array([1.0, 0, 0])
    if mirror and abs(mirror.normal @ _UP) < 0.5:
        left = unit(mirror.normal * [1, 1, 0])
        left = left * np.sign(left[0] + 0.5 * left[1] + 1e-9)
    back = np.cross(_UP, left)
    backward = [float(chain.direction @ back) for chain in ends]

    votes = 0.3
    for cosine, role in zip(backward, named, strict=True):
        votes += 2 * cosine * {"tail": 1, "spine": -1}.get(role or "", 0)
    if len(ends) == 2 and backward[0] * backward[1] < 0:
        for tail, other, cosine in ((ends[0], ends[1], backward[0]), (ends[1], ends[0], backward[1])):
            is_long = tail.length > _LONG_TAIL * other.length
            if is_long and _end_radius(tail) < _TAPERED * _end_radius(other):
                votes += cosine
    return np.array([left, back, _UP] if votes > 0 else [-left, -back, _UP])


def _end_radius(chain: Chain) -> float:
    return float(np.interp(np.linspace(0.7, 0.95, 6), chain.shares, chain.radii).mean())


def _with_side(chains: Sequence[Chain], number: int, axes: Floats) -> Chain:
    chain = chains[number]
    if chain.twin in (number, -1):
        return chain
    across = (chain.points.mean(axis=0) - chains[chain.twin].points.mean(axis=0)) @ axes[0]
    return replace(chain, side=1 if across > 0 else -1)


def _as_a_hand(graph: LimbGraph) -> list[Role] | None:
    """Four or five thin chains that run side by side, but for the thumb. Opposite them may be a stump."""
    chains = graph.chains
    longest = max(chain.length for chain in chains)
    long = [number for number, chain in enumerate(chains) if chain.length > SMALL * longest]
    directions = unit(np.array([chains[number].tip - chains[number].points[0] for number in long]))
    ahead = directions[np.sum(directions @ directions.T > _TOGETHER, axis=1).argmax()]
    fingers = [number for number, cosine in zip(long, directions @ ahead, strict=True) if cosine > -0.2]
    together = [number for number, cosine in zip(long, directions @ ahead, strict=True) if cosine > _TOGETHER]
    stumps = [number for number in long if number not in fingers]
    has_twins = any(chains[number].side for number in fingers)  # a thumb has none
    if has_twins or len(stumps) > 1 or not 4 <= len(fingers) <= min(5, len(together) + 1):
        return None
    tips = np.array([chains[number].tip for number in together])
    spreads = np.linalg.svd(np.cross(tips - tips.mean(axis=0), ahead), compute_uv=False)
    if spreads[1] > 0.5 * spreads[0]:  # they stand around it, as the legs of a stool do
        return None
    roles: dict[int, Role] = {**dict.fromkeys(stumps, "spine"), **dict.fromkeys(fingers, "finger")}
    return [roles.get(number, "extra") for number in range(len(chains))]


def _as_a_body(graph: LimbGraph, ends: list[int], named: list[Role | None]) -> list[Role]:
    chains = graph.chains
    _, back, up = graph.axes
    roles: list[Role] = ["extra"] * len(chains)

    def towards_the_head(number: int) -> float:
        is_named_so = named[number] == "spine"
        is_a_trunk = number == ends[0] and chains[number].direction @ up > UPRIGHT
        has_arms = is_a_trunk and any(_is_long_and_paired(graph, child) for child in graph.children(number))
        return float(chains[number].direction @ (0.7 * up - back)) + 0.5 * has_arms + 2 * is_named_so

    spine = max(ends, key=towards_the_head, default=-1)
    if spine >= 0 and towards_the_head(spine) > -0.5:
        roles[spine] = "spine"
    else:
        spine = -1
    tail = _find_tail(graph, spine, named)
    if tail >= 0:
        roles[tail] = "tail"

    limbs = limb_chains(graph, roles, named)
    for number, role in limb_roles(graph, limbs, spine, tail, named).items():
        roles[number] = role
    for number, chain in enumerate(chains):
        if roles[number] != "extra":
            continue
        name = named[number]
        is_at_the_snout = chain.parent == spine >= 0 and _ends_with_its_parent(graph, number)
        if name in ("ear", "hair", "jaw", "fin"):
            roles[number] = name
        elif chain.parent >= 0 and roles[chain.parent] in (*LIMB_ROLES, "finger"):
            is_inner = roles[chain.parent] in ("arm", "leg") and not _ends_with_its_parent(graph, number)
            roles[number] = "extra" if is_inner else "finger"
        elif chain.twin == number and (is_at_the_snout or is_on_the_head(graph, number, spine)):
            roles[number] = "jaw" if chain.direction @ back < min(0, -chain.direction @ up) else "extra"
        elif chain.twin >= 0 and graph.flatness(number) > FLAT:
            roles[number] = "ear" if is_on_the_head(graph, number, spine) else "fin"
    return roles


def _is_long_and_paired(graph: LimbGraph, number: int) -> bool:
    chain = graph.chains[number]
    return bool(chain.side) and chain.length > SISTER * graph.chains[chain.parent].length


def _ends_with_its_parent(graph: LimbGraph, number: int) -> bool:
    chain = graph.chains[number]
    parent = graph.chains[chain.parent]
    return bool(lengths(chain.tip - parent.tip) < _NEAR_THE_TIP * parent.length)


def _find_tail(graph: LimbGraph, spine: int, named: list[Role | None]) -> int:
    """The longest chain in the middle that leaves the back half of the body, and does not point ahead or up."""
    _, back, up = graph.axes
    scores = {}
    for number, chain in enumerate(graph.chains):
        on_the_rear_half = chain.parent == spine >= 0 and graph.share_at(number) < 0.5
        is_at_the_rump = chain.parent < 0 or on_the_rear_half
        direction = chain.direction
        points_back = direction @ back > 0.3 or direction @ up < -0.7
        is_named_otherwise = named[number] not in (None, "tail", "spine")
        if number != spine and not chain.side and is_at_the_rump and not is_named_otherwise:
            scores[number] = chain.length * (points_back + 10 * (named[number] == "tail"))
    return max((number for number in scores if scores[number]), key=scores.__getitem__, default=-1)
