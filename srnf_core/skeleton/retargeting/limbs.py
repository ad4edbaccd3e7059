"""Adjusting one limb in a clip's (t, b, 3, 4) moves, in place."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.measures import lengths, unit
from ...geometry.procrustes import swing
from ...geometry.skinning import applied
from ...support.types import Flags, Floats
from .chains import Chains, Limb

_STRAIGHTEST = 0.9995  # of a limb's length: a knee that locked could snap either way
_STRAIGHT = 0.03  # sine of a bend below which it says little about the hinge


def joints_in(moves: Floats, chains: Chains, limb: Limb) -> Floats:
    """(3, t, 3)."""
    return applied(moves[:, limb], chains.joints[[*limb]]).swapaxes(0, 1)


def turn_about(moves: Floats, bones: Flags, rotations: Floats, pivots: Floats) -> None:
    """By (t, 3) rotation vectors."""
    turned = moves[:, bones]
    turned[..., 3] -= pivots[:, None]
    turned = Rotation.from_rotvec(rotations).as_matrix()[:, None] @ turned
    turned[..., 3] += pivots[:, None]
    moves[:, bones] = turned


def hinges_in(moves: Floats, chains: Chains, limb: Limb, hinge: Floats) -> Floats:
    """(t, 3): the axis of the limb's bend. Where it is straight, that is the `hinge` which it has at rest."""
    upper, lower = unit(np.diff(joints_in(moves, chains, limb), axis=0))
    bend, carried = np.cross(upper, lower), moves[:, limb.upper, :, :3] @ hinge
    axis = bend + _STRAIGHT * carried
    return unit(axis - upper * np.einsum("ti,ti->t", axis, upper)[:, None])


def reach(moves: Floats, chains: Chains, limb: Limb, shift: Floats, hinge: Floats) -> None:
    """Two-bone inverse kinematics: the limb's end goes on by the (t, 3) shift, and keeps its own turn."""
    root, middle, end = joints_in(moves, chains, limb)
    upper, lower, way = lengths(middle - root), lengths(end - middle), unit(end + shift - root)
    longest = np.maximum(_STRAIGHTEST * (upper + lower), lengths(end - root))
    span = np.clip(lengths(end + shift - root), np.abs(upper - lower) + 1e-9 * upper, longest)
    along = (span**2 + upper**2 - lower**2) / (2 * span)
    axis = np.cross(middle - root, end - middle) / (upper * lower)[:, None] + 1e-4 * moves[:, limb.upper, :, :3] @ hinge
    knee = root + along[:, None] * way
    knee += np.sqrt(np.maximum(upper**2 - along**2, 0))[:, None] * unit(np.cross(way, axis))
    goal, below = root + span[:, None] * way, chains.below
    turn_about(moves, below[limb.upper] & ~below[limb.lower], swing(unit(middle - root), unit(knee - root)), root)
    turn_about(
        moves, lower_bones := below[limb.lower] & ~below[limb.end], swing(unit(end - middle), unit(goal - knee)), middle
    )
    moves[..., 3][:, lower_bones] += (knee - middle)[:, None]
    moves[..., 3][:, below[limb.end]] += (goal - end)[:, None]


def make_hinge(moves: Floats, chains: Chains, limb: Limb, hinge: Floats) -> None:
    """Rolls the two long bones so that the limb bends about its hinge alone, as inverse kinematics will bend it."""
    joints, axis = joints_in(moves, chains, limb), hinges_in(moves, chains, limb, hinge)
    for step, way in enumerate(unit(np.diff(joints, axis=0))):
        carried = moves[:, limb[step], :, :3] @ hinge
        roll = np.arctan2(np.einsum("ti,ti->t", np.cross(carried, axis), way), np.einsum("ti,ti->t", carried, axis))
        turn_about(moves, chains.below[limb[step]] & ~chains.below[limb[step + 1]], roll[:, None] * way, joints[step])
