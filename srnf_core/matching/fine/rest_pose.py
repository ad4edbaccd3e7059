"""How the limbs of two matched bodies differ in pose. A stoop, a belly or short legs are build, and do not count."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...geometry.procrustes import fit_similarity, swing, upright
from ...support.types import Floats

_SAME_POSE = np.radians([17, 25])  # smaller turns are build, or the match's noise
_SAME_STANCE = np.radians([38, 46])  # the same for legs, which fat thighs and skirts make look turned
_RINGS = np.array([0.15, 0.5, 0.95])  # from the root of a limb to its wrist or ankle
_LEAN_LIMITS = np.radians([35, 15])  # the largest lean of a trunk that may be a stoop, and the largest that must be
_ON_THE_LIMB, _RING_WIDTH = 0.6, 0.12  # a weight, and a share of the limb
_ON_THE_GROUND, _NO_TURN = 0.1, 0.02  # a share of the height, and radians
_STUB = 0.25  # of its length: a partner this short is none
_CLEAR_BEND, _CLEARER_LEG = 3.5, 1.5  # times the turn that counts as a pose


def limb_turns(character: Character, matched: Floats) -> Floats:
    """Rotation vectors on the working mesh that lay each limb along its partner.

    `matched` has each vertex's place on the other shape. Limbs are measured on the skin and not between joints, which
    two makers set differently.
    """
    anatomy, level = character.anatomy, character.working
    if not anatomy:
        return np.zeros_like(level.points)
    skin = level.mass * anatomy.skin
    fit = fit_similarity(matched, level.points, skin * anatomy.weights[:, plan.SEGMENT["trunk"]] + 1e-30)
    # A leaning trunk is a stoop, or the whole body is tilted. The reading that rotates the limbs less is right.
    frames = [upright(fit.rotation, limit) for limit in _LEAN_LIMITS]
    readings = [_limb_rotations(character, fit.scale * matched @ frame.T) for frame in frames]
    return min(readings, key=lambda rotations: level.mass @ lengths(rotations) ** 2)


def _limb_rotations(character: Character, matched: Floats) -> Floats:
    """As `limb_turns`, for `matched` positions that are already in the character's frame and at its scale."""
    anatomy, level = character.anatomy, character.working
    skin = level.mass * anatomy.skin
    turns = np.zeros_like(level.points)
    heights = [points @ anatomy.axes[2] for points in (level.points, matched)]
    for chain in (f"{side} {limb}" for side in plan.SIDES for limb in ("arm", "leg")):
        segments = plan.segments_of(chain)
        weights, (root, _, end) = anatomy.weights[:, segments], plan.STICK_FIGURE[plan.STARTS[segments]]
        if not anatomy.has[segments[:2]].all():
            continue
        along, inside = (
            (anatomy.places - root) @ (end - root) / np.sum((end - root) ** 2),
            weights.sum(axis=1) > _ON_THE_LIMB,
        )
        rings = np.exp(-np.minimum(((along - _RINGS[:, None]) / _RING_WIDTH) ** 2, 50)) * skin * inside
        own, other = (rings @ points / rings.sum(axis=1, keepdims=True) for points in (level.points, matched))
        stands = all(each[inside].min() < each.min() + _ON_THE_GROUND * np.ptp(each) for each in heights)
        upper, lower = _turns_along(own, other, stands=stands)
        turns += np.outer(weights[:, 0], upper) + np.outer(weights[:, 1:].sum(axis=1), lower)
    return np.where(lengths(turns)[:, None] > _NO_TURN, turns, 0)


def _turns_along(own: Floats, other: Floats, *, stands: bool) -> Floats:
    """Of the upper and the lower bone, from three points along each limb. The hand goes with the lower one."""
    if lengths(other[2] - other[0]) < _STUB * lengths(own[2] - own[0]):
        return np.zeros((2, 3))  # a limb that has no partner has no direction there
    turn = swing(unit(own[2] - own[0]), unit(other[2] - other[0]))
    whole = Rotation.from_rotvec(turn * np.interp(lengths(turn), _SAME_STANCE if stands else _SAME_POSE, (0, 1)))
    bends = swing(whole.apply(unit(np.diff(own, axis=0))), unit(np.diff(other, axis=0)))
    # A skirt or a large foot makes a straight leg look bent, so a limb that lies right needs a clearer bend.
    clear = (1.0 if whole.magnitude() and not stands else _CLEAR_BEND + _CLEARER_LEG * stands) * _SAME_POSE
    return (Rotation.from_rotvec(np.interp(lengths(bends[0] - bends[1]), clear, (0, 1)) * bends) * whole).as_rotvec()
