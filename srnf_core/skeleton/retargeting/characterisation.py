"""How a skeleton stands: the rotations that bring its bones into one reference pose, its floor and its soles.

The reference pose stands along z and faces −y, with the arms along x, the palms down and the fingers straight. The
trunk, the neck, the tail, the feet and an animal's legs stay as they rest, since posture is part of a character.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...character import plan
from ...character.character import Character
from ...character.limbs.graph import LimbGraph
from ...character.limbs.roles import label_chains
from ...character.props import holding_hands
from ...character.templates import limb_nodes
from ...geometry.measures import lengths, unit
from ...geometry.procrustes import swing
from ...mesh.skeleton import Pose, Skeleton
from ...support.types import Flags, Floats, Ints
from ..building.cloth import find_cloth
from .chains import Chains, Limb

LEFT, BACK, UP = np.eye(3)
SIGNS = 1, -1  # of x, on the left and on the right
ALONG_THE_SOLE = np.array([0.03, 0.35, 0.7, 0.95])  # shares of the distance from the heel to the toes
THUMB = unit(np.array([1.0, -0.8, -0.4]))  # the left one's direction in the reference pose
_NO_VERTICES = np.zeros(0, bool)
_SOLE = 0.06  # of a leg's length: skin this near the lowest of a foot is its sole


class Characterisation(NamedTuple):
    """What retargeting must know of a skeleton with b bones, beyond its chains. All is in world space.

    Attributes
    ----------
    kind : the kind of body, which is "none" for a creature.
    chains : the skeleton, and which bones are which part.
    graph : its limb graph, or None for a person, whose chains say all.
    axes : (3, 3) the left, the back and the up of its motion, as rows.
    reference : (b, 3, 3) the rotation of each bone from rest to the reference pose.
    standing_pelvis : (3,) where the pelvis is when it stands at ease.
    floor : the height of the ground, along its up.
    height : its stature.
    soles : (feet, k, 3) points from the heel to the toes of each foot, at rest.
    sole_bones : (feet, k) the bone that carries each of those points.
    character : its mesh, or None for a motion capture.
    is_loose : (n,) flags on the mesh's hair, cape and props, which neither stand on the floor nor lie on it.
    """

    kind: plan.Kind
    chains: Chains
    graph: LimbGraph | None
    axes: Floats
    reference: Floats
    standing_pelvis: Floats
    floor: float
    height: float
    soles: Floats
    sole_bones: Ints
    character: Character | None = None
    is_loose: Flags = _NO_VERTICES

    @property
    def walking_limbs(self) -> list[Limb]:
        """The limbs that end in feet, in the order of `soles`."""
        return _walking_limbs(self.chains, self.kind)

    @property
    def walks_like_a_person(self) -> bool:
        """Whether it is a person, or a creature with only two legs, a trunk and a head, as a walking robot is."""
        if self.kind != "none" or self.graph is None:
            return self.kind == "person"
        return len(self.chains.legs) == 2 and not self.graph.having("arm", "wing", "fin", "tail")

    def sole_paths(self, pose: Pose) -> Floats:
        """Return the (feet, frames, k, 3) world positions of the soles."""
        return pose.carry(self.sole_bones, self.soles).swapaxes(0, 1)


def _walking_limbs(chains: Chains, kind: plan.Kind) -> list[Limb]:
    return chains.legs + chains.arms if kind == "four-legged" else chains.legs


def characterise(character: Character) -> Characterisation | None:
    """Characterise a rigged mesh as a standard body or else as a creature. It is None if its bones have no spine."""
    mesh = character.mesh
    if not (character.bones and mesh.skeleton and mesh.skin):
        return None
    anatomy = character.anatomy
    used = mesh.skin.weighted_bones()
    graph: LimbGraph | None = None
    if chains := _standard_chains(character, used):
        kind, axes = anatomy.kind, anatomy.axes
        if kind != "person":
            graph = label_chains(character.bone_limbs.chains, None, mesh.skeleton.names, axes)
    else:
        graph = character.bone_limbs
        if anatomy.kind == "person" or not graph.having("spine", "tail"):
            return None
        kind, axes = "none", graph.axes
        chains = chains_of_graph(graph, mesh.skeleton, character.bones.parents, used, kind)
    chains = chains.with_all_skin_on_the_body()

    cloth = find_cloth(character)
    # A bun lies on the floor as the head does.
    hangs = cloth.hair & ((character.surface.vertices - anatomy.joints[plan.JOINT["head"]]) @ axes[2] < 0)
    is_loose = (hangs | cloth.cape | character.is_prop | (holding_hands(character) >= 0))[character.surface.welded]
    points = mesh.vertices @ axes.T
    feet = [_sole(chains, limb.end, points, mesh.skin.bones[:, 0]) for limb in _walking_limbs(chains, kind)]
    soles = np.array([sole for sole, _ in feet]).reshape(len(feet), len(ALONG_THE_SOLE), 3)
    heights = points[~character.is_prop[character.surface.welded], 2]
    return Characterisation(
        kind=kind,
        chains=chains,
        graph=graph,
        axes=axes,
        reference=standing_reference(chains, axes, kind),
        standing_pelvis=chains.pelvis,
        floor=float(soles[..., 2].min() if feet else heights.min()),
        height=float(np.ptp(heights)),
        soles=soles @ axes,
        sole_bones=np.array([bones for _, bones in feet], int).reshape(soles.shape[:2]),
        character=character,
        is_loose=is_loose,
    )


def _standard_chains(character: Character, used: Flags) -> Chains | None:
    """None unless its bones read as a head and four limbs of three bones each."""
    reading = character.anatomy.rig
    skeleton = character.mesh.skeleton
    if reading is None or skeleton is None:
        return None
    head = int(reading.first[plan.SEGMENT["head"]])
    tail = int(reading.first[plan.SEGMENT["tail"]])
    arms = [Limb(*bones) for bones in reading.limbs("arm").tolist()]
    legs = [Limb(*bones) for bones in reading.limbs("leg").tolist()]
    if head < 0 or np.min(arms + legs) < 0:
        return None
    chains = Chains(skeleton, reading.parents, used, head, arms, legs, tail)
    return chains if chains.hips >= 0 else None


def chains_of_graph(graph: LimbGraph, skeleton: Skeleton, parents: Ints, used: Flags, kind: plan.Kind) -> Chains:
    """Read a creature's chains off the limb graph of its bones. A leg needs three bones to be planted."""
    limbs = []
    for number in graph.having("leg", side=1):
        left = graph.chains[number]
        right = graph.chains[left.twin]
        # A loose foot may have been hung on one leg, and beside the other.
        shorter, longer = sorted((left, right), key=lambda chain: len(chain.bones))
        if len(shorter.bones) >= 3:
            nodes = limb_nodes(shorter, longer)
            limbs += [Limb(*(chain.bones[node] for node in nodes)) for chain in (left, right)]
    spines, tails = graph.having("spine"), graph.having("tail")
    root = graph.chains[0].bones[0]
    head = graph.chains[spines[0]].bones[-1] if spines else root
    tail = graph.chains[tails[0]].bones[0] if tails and tails[0] > 0 else -1
    if kind == "four-legged" and len(limbs) == 4:
        return Chains(skeleton, parents, used, head, limbs[:2], limbs[2:], tail, root)
    return Chains(skeleton, parents, used, head, [], limbs, tail, root)


def _sole(chains: Chains, ankle: int, points: Floats, main_bones: Ints) -> tuple[Floats, Ints]:
    """Points under a foot, and the bone of each. Positions are in the body's own axes."""
    foot = np.flatnonzero(chains.subtrees[ankle, main_bones])
    if not len(foot):
        foot = np.flatnonzero(chains.subtrees[chains.parents[ankle], main_bones])
    if not len(foot):
        foot = np.array([points[:, 2].argmin()])
    underside = foot[points[foot, 2] < points[foot, 2].min() + _SOLE * chains.leg_length]
    low = points[underside].min(axis=0)
    high = points[underside].max(axis=0)
    middle = (low[0] + high[0]) / 2
    sole = np.array([[middle, high[1] + share * (low[1] - high[1]), low[2]] for share in ALONG_THE_SOLE])
    nearest = underside[lengths(points[underside] - sole[:, None]).argmin(axis=1)]
    return sole, main_bones[nearest]


def aim(rotation: Floats, direction: Floats, goal: Floats) -> Floats:
    """Return a (3, 3) rotation, followed by the least one that takes the rotated direction to the unit `goal`."""
    return Rotation.from_rotvec(swing(unit(rotation @ direction), goal)).as_matrix() @ rotation


def triad(primary: Floats, secondary: Floats, primary_goal: Floats, secondary_goal: Floats) -> Floats:
    """Return the (3, 3) rotation that aligns one direction exactly, and a second as well as it can."""

    def frame(first: Floats, second: Floats) -> Floats:
        third = unit(np.cross(first, second))
        return np.array([unit(first), np.cross(third, unit(first)), third])

    return frame(primary_goal, secondary_goal).T @ frame(primary, secondary)


def standing_reference(chains: Chains, axes: Floats, kind: plan.Kind = "person") -> Floats:
    """Find the reference pose of a skeleton that rests on its feet, with its arms anywhere.

    Parameters
    ----------
    chains : the skeleton.
    axes : (3, 3) its left, back and up, as rows.
    kind : a person's arms and legs are straightened, and a bird's wings.

    Returns
    -------
    (b, 3, 3) rotations from rest.
    """
    joints = chains.joints
    reference = np.tile(axes, (len(joints), 1, 1))

    def straighten(limb: Limb, goal: Floats) -> None:
        for bone, child in ((limb.upper, limb.lower), (limb.lower, limb.end)):
            reference[chains.subtrees[bone]] = aim(reference[bone], joints[child] - joints[bone], goal)

    for sign, arm, leg in zip(SIGNS, chains.arms, chains.legs, strict=False):
        if kind in ("person", "bird"):
            straighten(arm, sign * LEFT)
        if kind == "person":
            straighten(leg, -UP)
        reference[chains.subtrees[leg.end]] = axes
    if kind == "person":
        flatten_hands(chains, reference)
    return reference


def flatten_hands(chains: Chains, reference: Floats) -> None:
    """Turn the palms down and straighten the fingers of (b, 3, 3) reference rotations, in place.

    The knuckles say where a palm faces. A hand without them stays as it is on its forearm.
    """
    joints = chains.joints
    for sign, arm, fingers in zip(SIGNS, chains.arms, chains.fingers, strict=True):
        if len(fingers) > 2:
            knuckles = joints[[finger[0] for finger in fingers[1:]]]
            along = knuckles.mean(axis=0) - joints[arm.end]
            across = knuckles[-1] - knuckles[0]
            reference[chains.subtrees[arm.end]] = triad(along, across, sign * LEFT, BACK)
        for number, finger in enumerate(fingers):
            is_thumb = number == 0 and len(fingers) > 1
            goal = (THUMB if is_thumb else LEFT) * [sign, 1, 1]
            for bone in finger:
                direction = chains.direction(bone, expected=reference[bone].T @ goal)
                reference[chains.subtrees[bone]] = aim(reference[bone], direction, goal)
