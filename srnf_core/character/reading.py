"""Which template a body fits, by all the evidence. Lengths are at unit area.

The network votes for one of the standard kinds, and a limb graph checks the vote: the armature's if there is one, and
else the volume's. A body that fits no standard kind is a creature, and has its limb graph alone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.measures import unit
from ..geometry.skinning import subtrees
from ..support.types import Ints
from . import plan
from .anatomy import Anatomy
from .by_rig import read_rig
from .learned.by_shape import IS_BODY, Reading, read_facing_front, read_shape
from .learned.network import Network
from .limbs.graph import LIMB_ROLES, Chain, LimbGraph
from .limbs.names import named_role, named_side
from .templates import anatomy_of_bones, template_for

if TYPE_CHECKING:
    from .character import Character

_LEGIBLE = 0.35  # mean certainty below which a reading helps nobody; less takes ants and fish for bodies
_PLAIN = 0.75  # the same, from which a body has arms even if its rig has none
_BEYOND_DOUBT = 0.92  # certainty of the least certain chain, from which the limb graph is not asked
_DOUBTED = 0.55  # the same, below which a symmetric shape that is not read plainly is no person
_GUESSED = 0.3  # the same, below which the limb graph must show four limbs
_LYING, _SURELY_LYING = 0.45, 0.75  # the same, from which a body may be read as not standing along z
_SOME_SKIN = 0.012  # area from which a chain may be a limb
_UNEXPLAINED = 0.35  # share of a limb's skin that may hang, or be on the head or the tail
_ON_ALL_FOURS = 0.6  # of the height of the hips: hands on the floor so far before the feet are forefeet
_AS_CERTAIN = 0.05  # a reading that is less certain by no more than this is as good
_BENT_KNEE = 0.1  # sine of the angle from which a knee shows where the front is


def read_anatomy(character: Character, network: Network) -> Anatomy:
    """Read a character as a body of a standard kind. The result is empty for a creature, and for a thing."""
    points = character.working.points
    if character.kind == "creature":
        return Anatomy.empty(points)
    seen, is_body, certainty = _read_shape(character, network)
    if character.bones and not character.kind:
        if rigged := _read_bones(character, network, seen):
            return _turned_to_the_front(character, network, rigged, certainty) or rigged
        if _is_a_creatures_rig(character.bone_limbs) or (certainty < _PLAIN and _is_armless(character.bone_limbs)):
            return Anatomy.empty(points)
    if character.kind:
        return seen
    if is_body <= IS_BODY or certainty <= _LEGIBLE:
        return Anatomy.empty(points, illegible=bool(is_body > IS_BODY))
    # Limbs that cross or touch, as in most poses that are not symmetric, mislead a limb graph more than the network.
    is_built_square = any(mirror.is_square for mirror in character.mirrors)
    if is_built_square and seen.kind == "two-legged" and _stands_on_four_legs(character, seen):
        seen = replace(seen, kind="four-legged")  # its short forelegs were read as arms, which are the same segments
    if is_built_square and (_is_a_forced_person(character, seen, certainty) or not _is_borne_out(character, seen)):
        return Anatomy.empty(points)
    return seen


def _body_faces(character: Character) -> Ints:
    faces = character.surface.faces
    return faces[~character.is_prop[faces[:, 0]]]


def _read_shape(character: Character, network: Network, *, upright: bool = False) -> Reading:
    vertices, faces = character.surface.vertices, _body_faces(character)
    kind = None if character.kind == "creature" else character.kind
    return read_shape(network, vertices, faces, character.working, character.mirrors, kind, upright=upright)


def _turned_to_the_front(character: Character, network: Network, rigged: Anatomy, certainty: float) -> Anatomy | None:
    """A robot may look alike from both sides. If it was read as facing away, its bones can show that it does not."""
    bones = character.bones
    assert bones and rigged.rig
    if rigged.kind != "person" or min(-rigged.axes[1, 1], rigged.axes[2, 2]) < 0.9:
        return None
    left_limbs = rigged.rig.limbs("arm")[0], rigged.rig.limbs("leg")[0]
    side_votes = sum(named_side(bones.names[limb[0]]) for limb in left_limbs)
    hip, knee, sole = (rigged.joints[plan.JOINT[f"left {name}"]] for name in ("hip", "knee", "sole"))
    knees_bend_back = (unit(knee - hip) - unit(sole - knee)) @ rigged.axes[1] > _BENT_KNEE
    if not (side_votes < 0 if side_votes else knees_bend_back):
        return None
    vertices, faces = character.surface.vertices, _body_faces(character)
    turned = read_facing_front(network, vertices, faces, character.working, character.mirrors)
    return _read_bones(character, network, turned.anatomy) if turned.certainty > certainty - _AS_CERTAIN else None


def _read_bones(character: Character, network: Network, seen: Anatomy) -> Anatomy | None:
    """The network's votes name the branches of the tree, unless the tree or its names contradict them."""
    bones = character.bones
    assert bones
    mass = character.working.mass
    graph = character.bone_limbs
    rigged = read_rig(bones, mass, seen)
    if rigged and not _has_all_joints(rigged) and not _is_borne_out(character, seen):
        rigged = None
    if rigged and not _contradicts_the_tree(rigged, graph, bones.names):
        return rigged
    kind = template_for(graph)
    if kind is None:
        return None if _is_a_creatures_rig(graph) else rigged
    if seen.axes[2, 2] < 0.9:
        seen = _read_shape(character, network, upright=True).anatomy
    voted = anatomy_of_bones(graph, bones, replace(seen, kind=kind))
    return (voted and read_rig(bones, mass, voted)) or rigged


def _has_all_joints(rigged: Anatomy) -> bool:
    assert rigged.rig
    return bool((rigged.rig.first[plan.IN_EVERY_BODY][2:] >= 0).all())  # the trunk and the neck need no bones


def _is_a_creatures_rig(graph: LimbGraph) -> bool:
    """A rig with too few limbs may only be unfinished, but none has too many by chance."""
    return len(graph.having("leg", side=1)) > 2


def _is_armless(graph: LimbGraph) -> bool:
    return len(graph.having("leg", side=1)) == 1 and not graph.having("arm", "wing")


def _contradicts_the_tree(rigged: Anatomy, graph: LimbGraph, names: tuple[str, ...]) -> bool:
    reading = rigged.rig
    assert reading
    in_subtree = subtrees(reading.parents)
    arms, legs = reading.limbs("arm"), reading.limbs("leg")

    for limbs, may_be in ((arms, ("arm", "leg", "wing", "fin")), (legs, ("leg",))):
        if any(named_role(names[bone] for bone in limb if bone >= 0) not in (None, *may_be) for limb in limbs):
            return True
    if rigged.kind == "two-legged" and template_for(graph) == "four-legged":
        return True
    # Legs that leave the tree beyond the arms are the ears of a body that is read upside down.
    above_arms, above_legs = (in_subtree[:, limbs[:, 0]].all(axis=1) for limbs in (arms, legs))
    if rigged.axes[2, 2] < 0 and above_legs.sum() > above_arms.sum():
        return True
    # A skirt's bones reach the floor too, but on a body that stands.
    if rigged.axes[2, 2] < 0.9 or (rigged.kind == "person" and not _lies_flat(graph)):
        return False
    on_limbs = {*arms[:, 1:].ravel().tolist(), *legs[:, 1:].ravel().tolist()}
    strays = [chain for chain in graph.chains if chain.role == "leg" and on_limbs.isdisjoint(chain.bones)]
    return sum(len(chain.bones) > 2 for chain in strays) > 1


def _lies_flat(graph: LimbGraph) -> bool:
    extents = np.ptp(graph.nodes @ graph.axes.T, axis=0)
    return bool(extents[2] < extents[1])


def _stands_on_four_legs(character: Character, seen: Anatomy) -> bool:
    graph = character.solid_limbs.graph
    legs = [graph.chains[number] for number in graph.having("leg", side=1)]
    return len(legs) == 2 and _are_apart_on_the_floor(graph, legs, seen)


def _are_apart_on_the_floor(graph: LimbGraph, legs: list[Chain], seen: Anatomy) -> bool:
    """Whether two limbs of one side are a foreleg and a hind leg, and not a leg and an arm that hangs low."""
    floor = graph.nodes[:, 2].min()
    height = np.ptp(graph.nodes[:, 2])
    are_on_the_floor = all(leg.tip[2] - floor < 0.1 * height for leg in legs)
    hip_height = seen.joints[plan.JOINT["hips"], 2] - floor
    stride = abs((legs[0].tip - legs[1].tip) @ graph.axes[1])
    return bool(are_on_the_floor and stride > _ON_ALL_FOURS * max(hip_height, height / 2))


def _is_a_forced_person(character: Character, seen: Anatomy, certainty: float) -> bool:
    """A symmetric person is read plainly, even if one limb is a stub. A ghost or an armless walker is not."""
    if seen.kind != "person" or certainty >= _PLAIN:
        return False
    return bool(seen.chain_certainties(character.working.mass).min() < _DOUBTED)


def _is_borne_out(character: Character, seen: Anatomy) -> bool:
    """Whether the volume has the limbs that the network has read, and no others."""
    mass = character.working.mass
    sureness = seen.chain_certainties(mass).min()
    if sureness > _BEYOND_DOUBT:
        return True
    graph, nodes = character.solid_limbs
    if not graph.chains:
        return bool(sureness > _GUESSED)
    if seen.axes[2, 2] < 0.9:
        # Either the body lies on its back, as one from a file with y up does, or it is a creature that stands.
        stands = len(graph.having("leg", side=1)) > 1 and _lies_flat(graph)
        return bool(sureness > (_SURELY_LYING if stands else _LYING))
    chain_of = graph.node_chains[nodes]
    is_outer = np.concatenate([chain.shares for chain in graph.chains])[nodes] > 0.5
    is_no_limb = np.maximum(seen.hanging, seen.share("head", "tail", "wing"))

    limbs = []
    for number in graph.having(*LIMB_ROLES, side=1):
        chain = graph.chains[number]
        skin = mass * ((chain_of == number) & is_outer)
        if chain.area > _SOME_SKIN and skin @ is_no_limb < _UNEXPLAINED * skin.sum():
            limbs.append(chain)
    if len(limbs) < 2:
        return bool(sureness > _GUESSED)
    longest = sorted((chain.length for chain in limbs if chain.role == "leg"), reverse=True)
    legs = [chain for chain in limbs if chain.role == "leg" and chain.length > 0.5 * longest[0]]
    has_wings = any(chain.role == "wing" for chain in limbs)
    if len(legs) > 2 or (len(legs) == 2 and has_wings and seen.kind != "person"):
        return False
    return len(legs) < 2 or seen.kind == "four-legged" or not _are_apart_on_the_floor(graph, legs, seen)
