"""One stick figure for two creatures, half-way between their paired limb graphs. Lengths are at unit area."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...character.character import Character
from ...character.limbs.graph import LIMB_ROLES, LimbGraph, interpolate
from ...character.limbs.pairing import have_one_build, pair_chains
from ...geometry.measures import unit
from ...geometry.procrustes import swing
from ...support.types import Floats

_TO_HEIGHTS = 0.9  # a person of unit area is a little over one unit tall
_FACE_OF_A_HEAD = 0.1  # a face's span, from which there is little else; on a bust it is 0.15


class CommonFigure(NamedTuple):
    """Where the vertices of two working meshes lie on it."""

    places: tuple[Floats, Floats]  # (n, 3) for the source, and (m, 3) for the target
    rotations: Floats  # (n, 3, 3) what aligns the source's limbs with the target's


def common_figure(source: Character, target: Character) -> CommonFigure | None:
    """Pair the limb graphs of two characters that stand square to the world, if they have one build."""
    if not all(any(mirror.is_square for mirror in character.mirrors) for character in (source, target)):
        return None
    if _is_a_lone_head(source) or _is_a_lone_head(target):
        return None
    (graph, nodes), (other, other_nodes) = source.solid_limbs, target.solid_limbs
    if not have_one_build(graph, other):
        return None
    pairs = _one_to_one(graph, other)
    places, rotations = _node_places(graph, other, pairs)
    other_places = _node_places(other, graph, {partner: number for number, partner in pairs.items()})[0]
    smooth = source.working.blur @ places[nodes], target.working.blur @ other_places[other_nodes]
    return CommonFigure((_TO_HEIGHTS * smooth[0], _TO_HEIGHTS * smooth[1]), rotations[nodes])


def _is_a_lone_head(character: Character) -> bool:
    """It has no limbs, and its volume would take a quarter of the match's time."""
    face = None if character.anatomy else character.face()
    return face is not None and face.span > _FACE_OF_A_HEAD * character.size


def _one_to_one(graph: LimbGraph, other: LimbGraph) -> dict[int, int]:
    """From the side that has fewer limbs, so that those spread evenly over the other's."""
    if len(graph.having(*LIMB_ROLES)) > len(other.having(*LIMB_ROLES)):
        return {number: partner for partner, number in pair_chains(other, graph).items()}
    return {number: partner for partner, number in {p: n for n, p in pair_chains(graph, other).items()}.items()}


def _node_places(graph: LimbGraph, other: LimbGraph, pairs: dict[int, int]) -> tuple[Floats, Floats]:
    """The (nodes, 3) places and (nodes, 3, 3) rotations. A chain with no partner shrinks to where it grows."""
    to_other = other.axes.T @ graph.axes
    places: list[Floats] = []
    rotations: list[Floats] = []
    for number, chain in enumerate(graph.chains):
        if number in pairs:
            partner = other.chains[pairs[number]]
            on_partner = interpolate(chain.shares, partner.shares, partner.points)
            places.append((chain.points @ graph.axes.T + on_partner @ other.axes.T) / 2)
            tangents = unit(np.gradient(chain.points, axis=0)) @ to_other.T
            swings = swing(tangents, unit(np.gradient(on_partner, axis=0)))
            rotations.append(Rotation.from_rotvec(swings).as_matrix() @ to_other)
        else:
            base = places[chain.parent][chain.attachment] if chain.parent >= 0 else graph.axes @ chain.points[0]
            places.append(np.tile(base, (len(chain.points), 1)))
            rotations.append(np.tile(to_other, (len(chain.points), 1, 1)))
    return np.vstack(places), np.vstack(rotations)
