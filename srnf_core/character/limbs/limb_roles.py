"""Which of a body's chains are limbs, and whether each is a leg, an arm, a wing or a fin. Any unit will do."""

import numpy as np

from .graph import LIMB_ROLES, Chain, LimbGraph, Role

FLAT = 0.7  # share of a skin's normals along one axis, from which it is a wing or a fin; a tube has a half
_WINGSPAN = 0.35  # of the body's length, from which a flat limb is a wing
_ON_THE_HEAD = 0.55  # share of the spine from which the head may start
_END_OF_A_TAIL = 0.7  # share of a tail beyond which no limb grows
SMALL = 0.3  # of the longest limb: a shorter pair is no limb
SISTER = 0.55  # of a limb's length: a branch so long, from its first third, is a limb of its own
UPRIGHT = 0.7  # cosine of a spine to the vertical
_TALL = 1.5  # times its depth: a body so tall is upright, wherever its snout points


def is_on_the_head(graph: LimbGraph, number: int, spine: int) -> bool:
    """Return whether a chain grows from the last part of the spine, which is −1 if there is none."""
    return graph.chains[number].parent == spine >= 0 and graph.share_at(number) > _ON_THE_HEAD


def limb_chains(graph: LimbGraph, roles: list[Role], named: list[Role | None]) -> list[int]:
    """Return the long chains that grow from the body, alone or from one root, and that are named as nothing else."""
    chains = graph.chains
    is_symmetric = any(chain.side for chain in chains)
    found: list[int] = []
    for number, chain in enumerate(chains):
        is_in_the_middle = is_symmetric and chain.twin == number
        if roles[number] != "extra" or is_in_the_middle or named[number] in ("ear", "hair", "jaw"):
            continue
        if chain.parent < 0 or (not chains[chain.parent].side and chain.parent not in found):
            found.append(number)
        elif chain.parent in found and named[chain.parent] != "wing" and graph.flatness(chain.parent) < FLAT:
            is_long = chain.length > SISTER * chains[chain.parent].length
            if is_long and graph.share_at(number) < 0.35:
                found.append(number)
    solid_lengths = [chains[number].length for number in found if graph.flatness(number) < FLAT]
    shortest = SMALL * max(solid_lengths or [chains[number].length for number in found] or [0])
    floor = graph.nodes[:, 2].min()

    def is_a_short_leg(chain: Chain) -> bool:
        return bool(chain.side and chain.length > shortest / 3 and chain.tip[2] - floor < 0.1 * chain.length)

    limbs = [
        number
        for number in found
        if chains[number].length > shortest or named[number] in LIMB_ROLES or is_a_short_leg(chains[number])
    ]
    is_a_stalk = len(limbs) == 1 and chains[limbs[0]].twin == limbs[0] and not named[limbs[0]]
    return [] if is_a_stalk else limbs


def limb_roles(graph: LimbGraph, limbs: list[int], spine: int, tail: int, named: list[Role | None]) -> dict[int, Role]:
    """Return the role of each of those chains that is a limb, given the spine, the tail and what the names say."""
    chains = graph.chains
    up = graph.axes[2]
    body_length = sum(chains[number].length for number in (spine, tail) if number >= 0)
    is_upright = _stands_upright(graph, spine, tail)
    floor = min((chains[number].points @ up).min() for number in range(len(chains)))

    def reaches_the_floor(number: int) -> bool:
        heights = chains[number].points @ up - floor
        return bool(heights[-1] < 0.3 * heights.max())

    standing = [chains[number].length for number in limbs if reaches_the_floor(number)]
    pillars = [number for number in limbs if reaches_the_floor(number) and chains[number].direction @ up < -UPRIGHT]
    stands_on_all_fours = len(pillars) >= 4
    roles: dict[int, Role] = {}
    for number in limbs:
        chain, name = chains[number], named[number]
        direction = chain.direction
        is_flat = graph.flatness(number) > FLAT
        is_at_the_tip = chain.parent == tail >= 0 and graph.share_at(number) > _END_OF_A_TAIL
        # Under a large head, what was traced as a tail is the trunk, and ends in the legs.
        is_stood_on = number in pillars and not is_flat
        if name == "tail" or (is_at_the_tip and not is_stood_on):
            continue
        # Some makers call a dinosaur's arms its front legs.
        could_walk = reaches_the_floor(number) or chain.length > 0.6 * max(standing, default=0)
        if name in ("wing", "fin") or (name == "leg" and could_walk):
            roles[number] = name
        elif name is None and stands_on_all_fours and number in pillars and not is_upright:
            roles[number] = "leg"
        elif name is None and is_on_the_head(graph, number, spine) and _is_small_or_rises(graph, number, limbs):
            continue
        elif is_flat and name is None and not (is_upright and reaches_the_floor(number)):
            roles[number] = "wing" if chain.length > _WINGSPAN * body_length else "fin"
        elif is_upright:
            roles[number] = "leg" if reaches_the_floor(number) and name is None else "arm"
        else:
            is_long = chain.length > 0.7 * max(standing, default=0) and direction @ up < 0.5
            roles[number] = "leg" if reaches_the_floor(number) or (is_long and name is None) else "arm"
    if not (is_upright or stands_on_all_fours) and "fin" in roles.values():
        # A body that has fins is a swimmer, whose other limbs are fins too unless they are plainly not.
        for number, role in roles.items():
            if not (named[number] or role == "wing" or _is_stout_leg(graph, number, role)):
                roles[number] = "fin"
    return roles


def _stands_upright(graph: LimbGraph, spine: int, tail: int) -> bool:
    ends = [graph.chains[number].points for number in (spine, tail) if number >= 0]
    if not ends:
        return False
    _, depth, height = np.ptp(np.vstack(ends) @ graph.axes.T, axis=0)
    return bool(height > _TALL * depth or (spine >= 0 and graph.chains[spine].direction @ graph.axes[2] > UPRIGHT))


def _is_stout_leg(graph: LimbGraph, number: int, role: Role) -> bool:
    return role == "leg" and graph.flatness(number) < FLAT - 0.1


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
