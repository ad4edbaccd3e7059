"""Which way a body faces, and what each of its chains is. The rules compare lengths, so any unit will do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry.measures import unit
from ...support.types import Floats
from ..mirror import Mirror
from .graph import LIMB_ROLES, Chain, LimbGraph, Role
from .names import named_role

_UP = np.array([0.0, 0, 1])
_FLAT = 0.7  # share of a skin's normals along one axis, from which it is a wing or a fin; a tube has a half
_WINGSPAN = 0.35  # of the body's length, from which a flat limb is a wing
_ON_THE_HEAD = 0.55  # share of the spine from which the head may start
_END_OF_A_TAIL = 0.7  # share of a tail beyond which no limb grows
_SMALL = 0.3  # of the longest limb: a shorter pair is no limb
_SISTER = 0.55  # of a limb's length: a branch so long, from its first third, is a limb of its own
_UPRIGHT = 0.7  # cosine of a spine to the vertical
_TAPERED = 0.5  # of the thickness of the body's other end: a long end so thin is a tail
_LONG_TAIL = 1.25  # times the length of the other end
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
    long = [number for number, chain in enumerate(chains) if chain.length > _SMALL * longest]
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
        return float(chains[number].direction @ (0.7 * up - back)) + 2 * is_named_so

    spine = max(ends, key=towards_the_head, default=-1)
    if spine >= 0 and towards_the_head(spine) > -0.5:
        roles[spine] = "spine"
    else:
        spine = -1
    tail = _find_tail(graph, spine, named)
    if tail >= 0:
        roles[tail] = "tail"

    limbs = _find_limbs(graph, roles, named)
    for number, role in _limb_roles(graph, limbs, spine, tail, named).items():
        roles[number] = role
    for number, chain in enumerate(chains):
        if roles[number] != "extra":
            continue
        name = named[number]
        if name in ("ear", "hair", "jaw", "fin"):
            roles[number] = name
        elif chain.parent >= 0 and roles[chain.parent] in (*LIMB_ROLES, "finger"):
            roles[number] = "finger"
        elif _is_on_the_head(graph, number, spine) and chain.twin == number:
            roles[number] = "jaw" if (chain.tip - chain.points[0]) @ (back + up) < 0 else "extra"
        elif chain.twin >= 0 and _flatness(graph, number) > _FLAT:
            roles[number] = "ear" if _is_on_the_head(graph, number, spine) else "fin"
    return roles


def _find_tail(graph: LimbGraph, spine: int, named: list[Role | None]) -> int:
    """The longest chain in the middle that leaves the back half of the body, and does not point ahead or up."""
    _, back, up = graph.axes
    scores = {}
    for number, chain in enumerate(graph.chains):
        on_the_rear_half = chain.parent == spine >= 0 and graph.chains[spine].shares[chain.attachment] < 0.5
        is_at_the_rump = chain.parent < 0 or on_the_rear_half
        direction = chain.direction
        points_back = direction @ back > 0.3 or direction @ up < -0.7
        is_named_otherwise = named[number] not in (None, "tail", "spine")
        if number != spine and not chain.side and is_at_the_rump and not is_named_otherwise:
            scores[number] = chain.length * (points_back + 10 * (named[number] == "tail"))
    return max((number for number in scores if scores[number]), key=scores.__getitem__, default=-1)


def _is_on_the_head(graph: LimbGraph, number: int, spine: int) -> bool:
    chain = graph.chains[number]
    return spine >= 0 and chain.parent == spine and graph.chains[spine].shares[chain.attachment] > _ON_THE_HEAD


def _flatness(graph: LimbGraph, number: int) -> float:
    """Of a chain with all that grows from it. Twins get the same."""
    shares = []
    for chain in {number, graph.chains[number].twin} - {-1}:
        moments = np.sum([graph.chains[member].normal_moments for member in graph.family(chain)], axis=0)
        shares.append(np.linalg.eigvalsh(moments)[-1] / (np.trace(moments) + 1e-300))
    return float(np.mean(shares))


def _find_limbs(graph: LimbGraph, roles: list[Role], named: list[Role | None]) -> list[int]:
    """The long chains that grow from the body, alone or from one root, and that are named as nothing else."""
    chains = graph.chains
    is_symmetric = any(chain.side for chain in chains)
    found: list[int] = []
    for number, chain in enumerate(chains):
        is_in_the_middle = is_symmetric and chain.twin == number
        if roles[number] != "extra" or is_in_the_middle or named[number] in ("ear", "hair", "jaw"):
            continue
        if chain.parent < 0 or (not chains[chain.parent].side and chain.parent not in found):
            found.append(number)
        elif chain.parent in found and named[chain.parent] != "wing" and _flatness(graph, chain.parent) < _FLAT:
            parent = chains[chain.parent]
            if chain.length > _SISTER * parent.length and parent.shares[chain.attachment] < 0.35:
                found.append(number)
    solid_lengths = [chains[number].length for number in found if _flatness(graph, number) < _FLAT]
    shortest = _SMALL * max(solid_lengths or [chains[number].length for number in found] or [0])
    floor = graph.nodes[:, 2].min()

    def is_a_short_leg(chain: Chain) -> bool:
        return bool(chain.side and chain.length > shortest / 3 and chain.tip[2] - floor < 0.1 * chain.length)

    return [
        number
        for number in found
        if chains[number].length > shortest or named[number] in LIMB_ROLES or is_a_short_leg(chains[number])
    ]


def _limb_roles(graph: LimbGraph, limbs: list[int], spine: int, tail: int, named: list[Role | None]) -> dict[int, Role]:
    chains = graph.chains
    up = graph.axes[2]
    body_length = sum(chains[number].length for number in (spine, tail) if number >= 0)
    is_upright = spine >= 0 and chains[spine].direction @ up > _UPRIGHT
    floor = min((chains[number].points @ up).min() for number in range(len(chains)))

    def reaches_the_floor(number: int) -> bool:
        heights = chains[number].points @ up - floor
        return bool(heights[-1] < 0.3 * heights.max())

    standing = [chains[number].length for number in limbs if reaches_the_floor(number)]
    roles: dict[int, Role] = {}
    for number in limbs:
        chain, name = chains[number], named[number]
        direction = chain.direction
        is_flat = _flatness(graph, number) > _FLAT
        is_at_the_tip = chain.parent == tail >= 0 and chains[tail].shares[chain.attachment] > _END_OF_A_TAIL
        if name == "tail" or is_at_the_tip:
            continue
        # Some makers call a dinosaur's arms its front legs.
        could_walk = reaches_the_floor(number) or chain.length > 0.6 * max(standing, default=0)
        if name in ("wing", "fin") or (name == "leg" and could_walk):
            roles[number] = name
        elif name is None and _is_on_the_head(graph, number, spine) and _is_small_or_rises(graph, number, limbs):
            continue
        elif is_flat and name is None and not (is_upright and reaches_the_floor(number)):
            roles[number] = "wing" if chain.length > _WINGSPAN * body_length else "fin"
        elif is_upright:
            roles[number] = "leg" if reaches_the_floor(number) and name is None else "arm"
        else:
            is_long = chain.length > 0.7 * max(standing, default=0) and direction @ up < 0.5
            roles[number] = "leg" if reaches_the_floor(number) or (is_long and name is None) else "arm"
    if not is_upright and "fin" in roles.values():
        # A body that has fins is a swimmer, whose other limbs are fins too unless they are plainly not.
        for number, role in roles.items():
            if not (named[number] or role == "wing" or _is_stout_leg(graph, number, role)):
                roles[number] = "fin"
    return roles


def _is_stout_leg(graph: LimbGraph, number: int, role: Role) -> bool:
    return role == "leg" and _flatness(graph, number) < _FLAT - 0.1


def _is_small_or_rises(graph: LimbGraph, number: int, limbs: list[int]) -> bool:
    """As an ear, a horn or a feeler does. Arms may leave the spine high up too."""
    chain = graph.chains[number]
    behind = [
        limb
        for limb in limbs
        if graph.chains[limb].parent != chain.parent or graph.chains[limb].attachment < chain.attachment
    ]
    rises = chain.direction @ graph.axes[2] > 0.45
    is_small = chain.length < 0.5 * max(graph.chains[limb].length for limb in limbs)
    return bool(rises or (is_small and len(behind) >= 4))
