"""How the limbs of two matched bodies differ in pose. A stoop, a belly or short legs are build, and do not count."""

from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...geometry.procrustes import fit_similarity, snap_to_right_angles, swing
from ...support.types import Flags, Floats

_SAME_POSE = np.radians([17, 25])  # smaller rotations are build, or the match's noise
_SAME_STANCE = np.radians([38, 46])  # the same for legs, which fat thighs and skirts make look rotated
_LEAN_LIMITS = np.radians([35, 15])  # the largest lean of a trunk that may be a stoop, and the largest that must be
_RINGS = np.array([0.15, 0.5, 0.95])  # from the root of a limb to its wrist or ankle
_RING_WIDTH = 0.12  # share of the limb
_ON_THE_LIMB = 0.6  # skin weight
_ON_THE_GROUND = 0.1  # share of the height
_NO_ROTATION = 0.02  # radians
_STUB = 0.25  # of its length: a partner this short is none
_CLEAR_BEND = 3.5  # times the rotation that counts as a pose
_CLEAR_LEG_BEND = 5.0  # the same, for a limb that stands on the ground


def limb_rotation_vectors(character: Character, matched: Floats) -> Floats:
    """Find the rotations that align each limb with its partner.

    Limbs are measured on the skin and not between joints, which two makers set differently.

    Parameters
    ----------
    character : the body whose limbs rotate.
    matched : (n, 3) where each vertex of its working mesh lies on the other shape, in any frame.

    Returns
    -------
    (n, 3) rotation vectors in radians, in the character's frame. They are 0 for a thing that is no body.
    """
    anatomy = character.anatomy
    mesh = character.working
    if not anatomy:
        return np.zeros_like(mesh.points)
    trunk_weights = mesh.mass * anatomy.skin * anatomy.weights[:, plan.SEGMENT["trunk"]]
    fit = fit_similarity(matched, mesh.points, trunk_weights + 1e-30)
    # A leaning trunk is a stoop, or the whole body is tilted. The reading that rotates the limbs less is right.
    frames = [snap_to_right_angles(fit.rotation, limit) for limit in _LEAN_LIMITS]
    readings = [_rotations_in_frame(character, fit.scale * matched @ frame.T) for frame in frames]
    return min(readings, key=lambda rotations: mesh.mass @ lengths(rotations) ** 2)


def _rotations_in_frame(character: Character, matched: Floats) -> Floats:
    """The limbs' rotation vectors, for `matched` positions that are in the character's frame and at its scale."""
    anatomy = character.anatomy
    mesh = character.working
    skin_areas = mesh.mass * anatomy.skin
    heights = mesh.points @ anatomy.axes[2]
    matched_heights = matched @ anatomy.axes[2]
    rotations = np.zeros_like(mesh.points)
    for side, limb in product(plan.SIDES, ("arm", "leg")):
        segments = plan.segments_of(f"{side} {limb}")
        if not anatomy.has[segments[:2]].all():
            continue
        weights = anatomy.weights[:, segments]
        on_limb = weights.sum(axis=1) > _ON_THE_LIMB
        root, _, end = plan.STICK_FIGURE[plan.STARTS[segments]]
        along = (anatomy.places - root) @ (end - root) / np.sum((end - root) ** 2)
        rings = np.exp(-np.minimum(((along - _RINGS[:, None]) / _RING_WIDTH) ** 2, 50)) * skin_areas * on_limb
        ring_areas = rings.sum(axis=1, keepdims=True)
        centres = rings @ mesh.points / ring_areas
        goals = rings @ matched / ring_areas
        stands = _touches_ground(heights, on_limb) and _touches_ground(matched_heights, on_limb)
        upper, lower = _bone_rotations(centres, goals, stands=stands)
        rotations += np.outer(weights[:, 0], upper) + np.outer(weights[:, 1:].sum(axis=1), lower)
    return np.where(lengths(rotations)[:, None] > _NO_ROTATION, rotations, 0)


def _touches_ground(heights: Floats, on_limb: Flags) -> bool:
    return bool(heights[on_limb].min() < heights.min() + _ON_THE_GROUND * np.ptp(heights))


def _bone_rotations(points: Floats, goals: Floats, *, stands: bool) -> Floats:
    """Rotation vectors of the upper and the lower bone, from three points on each limb. A hand goes with the lower."""
    span = points[2] - points[0]
    goal_span = goals[2] - goals[0]
    if lengths(goal_span) < _STUB * lengths(span):
        return np.zeros((2, 3))  # a limb that has no partner has no direction there
    limb_swing = swing(unit(span), unit(goal_span))
    swing_share = np.interp(lengths(limb_swing), _SAME_STANCE if stands else _SAME_POSE, (0, 1))
    limb_rotation = Rotation.from_rotvec(limb_swing * swing_share)
    bends = swing(limb_rotation.apply(unit(np.diff(points, axis=0))), unit(np.diff(goals, axis=0)))
    # A skirt or a large foot makes a straight leg look bent, so a limb that lies right needs a clearer bend.
    if stands:
        thresholds = _CLEAR_LEG_BEND * _SAME_POSE
    elif limb_rotation.magnitude() == 0:
        thresholds = _CLEAR_BEND * _SAME_POSE
    else:
        thresholds = _SAME_POSE
    bend_share = np.interp(lengths(bends[0] - bends[1]), thresholds, (0, 1))
    return (Rotation.from_rotvec(bend_share * bends) * limb_rotation).as_rotvec()
