"""How a skeleton stands: the rotations that bring its bones into one reference pose, its floor and its soles.

The reference pose stands along z and faces −y, with the arms along x, the palms down and the fingers straight. The
trunk, the neck, the tail, the feet and an animal's legs stay as they rest, since posture is part of a character.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...geometry.procrustes import swing
from ...mesh.skeleton import Pose
from ...support.types import Floats, Ints
from .chains import Chains, Limb

LEFT, BACK, UP = np.eye(3)
SIGNS = 1, -1  # of x, on the left and on the right
ALONG_THE_SOLE = np.array([0.03, 0.35, 0.7, 0.95])  # shares of the distance from the heel to the toes
_THUMB = unit(np.array([1.0, -0.8, -0.4]))  # the left one's direction in the reference pose
_SOLE = 0.06  # of a leg's length: skin this near the lowest of a foot is its sole


class Characterisation(NamedTuple):
    """What retargeting must know of a skeleton with b bones, beyond its chains. All is in world space.

    Attributes
    ----------
    kind : the kind of body.
    chains : the skeleton, and which bones are which part.
    axes : (3, 3) the left, the back and the up of its motion, as rows.
    reference : (b, 3, 3) the rotation of each bone from rest to the reference pose.
    standing_pelvis : (3,) where the pelvis is when it stands at ease.
    floor : the height of the ground, along its up.
    height : its stature.
    soles : (feet, k, 3) points from the heel to the toes of each foot, at rest.
    sole_bones : (feet, k) the bone that carries each of those points.
    character : its mesh, or None for a motion capture.
    """

    kind: plan.Kind
    chains: Chains
    axes: Floats
    reference: Floats
    standing_pelvis: Floats
    floor: float
    height: float
    soles: Floats
    sole_bones: Ints
    character: Character | None = None

    @property
    def walking_limbs(self) -> list[Limb]:
        """The limbs that end in feet, in the order of `soles`."""
        return _walking_limbs(self.chains, self.kind)

    def sole_paths(self, pose: Pose) -> Floats:
        """Return the (feet, frames, k, 3) world positions of the soles."""
        return pose.carry(self.sole_bones, self.soles).swapaxes(0, 1)


def _walking_limbs(chains: Chains, kind: plan.Kind) -> list[Limb]:
    return chains.legs + chains.arms if kind == "four-legged" else chains.legs


def characterise(character: Character) -> Characterisation | None:
    """Characterise a rigged mesh, or return None unless its bones read as a head and four limbs of three bones each."""
    anatomy = character.anatomy
    mesh = character.mesh
    reading = anatomy.rig
    if reading is None or mesh.skeleton is None or mesh.skin is None:
        return None
    head = int(reading.first[plan.SEGMENT["head"]])
    tail = int(reading.first[plan.SEGMENT["tail"]])
    arms = [Limb(*bones) for bones in reading.limbs("arm").tolist()]
    legs = [Limb(*bones) for bones in reading.limbs("leg").tolist()]
    if head < 0 or np.min(arms + legs) < 0:
        return None
    chains = Chains(mesh.skeleton, reading.parents, mesh.skin.weighted_bones(), head, arms, legs, tail)
    if chains.hips < 0:
        return None

    axes = anatomy.axes
    points = mesh.vertices @ axes.T
    feet = [_sole(chains, limb.end, points, mesh.skin.bones[:, 0]) for limb in _walking_limbs(chains, anatomy.kind)]
    soles = np.array([sole for sole, _ in feet])
    return Characterisation(
        kind=anatomy.kind,
        chains=chains,
        axes=axes,
        reference=standing_reference(chains, axes, anatomy.kind),
        standing_pelvis=chains.pelvis,
        floor=float(soles[..., 2].min()),
        height=float(np.ptp(mesh.vertices @ axes[2])),
        soles=soles @ axes,
        sole_bones=np.array([bones for _, bones in feet]),
        character=character,
    )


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

    for sign, arm, leg in zip(SIGNS, chains.arms, chains.legs, strict=True):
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
            goal = (_THUMB if is_thumb else LEFT) * [sign, 1, 1]
            for bone in finger:
                direction = chains.direction(bone, expected=reference[bone].T @ goal)
                reference[chains.subtrees[bone]] = aim(reference[bone], direction, goal)
