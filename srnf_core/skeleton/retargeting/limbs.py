"""Adjusting one limb on all frames of a pose, in place.

A limb's *hinge* is the (3,) world axis about which it bends at rest.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.measures import lengths, unit
from ...geometry.procrustes import swing
from ...mesh.skeleton import Pose
from ...support.types import Floats
from .chains import Chains, Limb

_STRAIGHTEST = 0.9995  # of a limb's length: a knee that locked could snap either way
_STRAIGHT = 0.03  # sine of a bend below which it says little about the hinge
_LOCKED = 1e-4  # sine of a bend below which inverse kinematics bends the limb about its hinge


def limb_positions(pose: Pose, chains: Chains, limb: Limb) -> Floats:
    """Return the world positions of the limb's three joints on each frame, as (3, frames, 3)."""
    return pose.carry(limb, chains.joints[list(limb)]).swapaxes(0, 1)


def bend_axes(pose: Pose, chains: Chains, limb: Limb, hinge: Floats) -> Floats:
    """Return the (frames, 3) world axes about which the limb is bent. Where it is straight, that is its hinge."""
    upper, lower = unit(np.diff(limb_positions(pose, chains, limb), axis=0))
    posed_hinge = pose.rotations[:, limb.upper] @ hinge
    axes = np.cross(upper, lower) + _STRAIGHT * posed_hinge
    return unit(axes - upper * np.einsum("ti,ti->t", axes, upper)[:, None])


def two_bone_ik(pose: Pose, chains: Chains, limb: Limb, offsets: Floats, hinge: Floats) -> None:
    """Bend a limb so that its end moves by an offset, by the law of cosines. The knee keeps its side.

    Parameters
    ----------
    pose : all bones on each frame. It is changed in place.
    chains : the skeleton and its tree.
    limb : the upper, lower and end bone. The end keeps its world rotation.
    offsets : (frames, 3) world offsets of the end. One that is out of reach straightens the limb.
    hinge : (3,) the world axis about which the limb bends at rest. It counts only where the limb is straight.
    """
    hip, knee, ankle = limb_positions(pose, chains, limb)
    upper_length = lengths(knee - hip)
    lower_length = lengths(ankle - knee)
    to_target = ankle + offsets - hip
    direction = unit(to_target)
    shortest = np.abs(upper_length - lower_length) + 1e-9 * upper_length
    longest = np.maximum(_STRAIGHTEST * (upper_length + lower_length), lengths(ankle - hip))
    span = np.clip(lengths(to_target), shortest, longest)

    bend = np.cross(knee - hip, ankle - knee) / (upper_length * lower_length)[:, None]
    pole = unit(np.cross(direction, bend + _LOCKED * pose.rotations[:, limb.upper] @ hinge))
    along = (span**2 + upper_length**2 - lower_length**2) / (2 * span)
    across = np.sqrt(np.maximum(upper_length**2 - along**2, 0))
    new_knee = hip + along[:, None] * direction + across[:, None] * pole
    new_ankle = hip + span[:, None] * direction

    upper_bones = chains.between(limb.upper, limb.lower)
    lower_bones = chains.between(limb.lower, limb.end)
    pose.rotate(upper_bones, _swing_matrices(knee - hip, new_knee - hip), hip)
    pose.rotate(lower_bones, _swing_matrices(ankle - knee, new_ankle - new_knee), knee)
    pose.translate(lower_bones, new_knee - knee)
    pose.translate(chains.subtrees[limb.end], new_ankle - ankle)


def _swing_matrices(start: Floats, end: Floats) -> Floats:
    return Rotation.from_rotvec(swing(unit(start), unit(end))).as_matrix()


def roll_onto_hinge(pose: Pose, chains: Chains, limb: Limb, hinge: Floats) -> None:
    """Roll the two long bones so that the limb bends about its hinge alone, as a rig's inverse kinematics bends it."""
    positions = limb_positions(pose, chains, limb)
    axes = bend_axes(pose, chains, limb, hinge)
    for step, direction in enumerate(unit(np.diff(positions, axis=0))):
        posed_hinge = pose.rotations[:, limb[step]] @ hinge
        sines = np.einsum("ti,ti->t", np.cross(posed_hinge, axes), direction)
        cosines = np.einsum("ti,ti->t", posed_hinge, axes)
        rolls = Rotation.from_rotvec(np.arctan2(sines, cosines)[:, None] * direction)
        pose.rotate(chains.between(limb[step], limb[step + 1]), rolls.as_matrix(), positions[step])
