"""Joints inside a body: the anatomy's, moved to the middle of each limb, and those of its fingers and toes."""

import numpy as np

from ...character import plan
from ...character.character import Character
from ...character.fingers import Finger, Hand
from ...geometry.measures import lengths, mean_point, unit
from ...support.types import Floats, Ints

_SLAB = 0.012  # at unit area: half the thickness of the slice whose middle is taken
_WIDER = 1.8  # times the slice's usual radius: skin beyond this is a sleeve or a spike
# Where a finger's joints lie, in lengths of its free part from the web. Its knuckle is inside the palm.
_FINGER, _THUMB = np.array([-0.33, 0.24, 0.62, 1.0]), np.array([-1.05, -0.35, 0.38, 1.0])
_STIFLE = 0.45  # of the way from the middle of a hind leg to its front
_BALL = 0.62  # of the way from under the ankle to the tips of the toes


def centred(character: Character, point: Floats, way: Floats, segments: list[str]) -> Floats:
    """The middle of the skin of these segments, in the slice through the point across `way`."""
    anatomy, way = character.anatomy, unit(way)
    share = anatomy.weights[:, [plan.SEGMENT[name] for name in segments]].sum(axis=1)
    offsets = anatomy.points - point
    along = offsets @ way
    across, weights = (
        offsets - np.outer(along, way),
        character.working.mass * anatomy.skin * np.exp(-((along / _SLAB) ** 2)) * (share > 0.5),
    )
    if weights.sum() < 1e-6:
        return point
    radii = lengths(across)
    return point + mean_point(
        across, weights / (1 + (radii / (_WIDER * np.average(radii, weights=weights) + 1e-9)) ** 8)
    )


def limb_joints(character: Character, chain: str) -> Floats:
    """(4, 3): its three joints, and its end."""
    segments = plan.segments_of(chain)
    names, joints = (
        [plan.SEGMENTS[each].name for each in segments],
        character.anatomy.joints[[*plan.STARTS[segments], plan.ENDS[segments[-1]]]],
    )
    middle = centred(character, joints[1], unit(np.diff(joints[:3], axis=0)).sum(axis=0), names[:2])
    # A person's foot would draw the ankle forward, so the slice is taken up the shin.
    lift = 0.12 * (middle - joints[2]) * (chain.endswith("leg"))
    end = centred(character, joints[2] + lift, joints[2] - middle, names[1:]) - lift
    if chain.endswith("leg") and character.anatomy.kind != "person":
        middle = _stifle(character, middle, end - joints[0], segments[:2])
    return np.array([joints[0], middle, end, joints[3]])


def _stifle(character: Character, middle: Floats, down: Floats, segments: Ints) -> Floats:
    """An animal's knee lies near the front of its leg, since the ham is all behind it."""
    anatomy, down = character.anatomy, unit(down)
    ahead, offsets = unit(np.cross(down, anatomy.axes[0])), anatomy.points - middle
    own = (anatomy.weights[:, segments].sum(axis=1) > 0.5) & (np.abs(offsets @ down) < 2 * _SLAB)
    return middle + _STIFLE * (offsets[own] @ ahead).max(initial=0) * ahead


def toes(character: Character, side: str, ankle: Floats) -> Floats:
    """(2, 3): the ball of the foot, and the tips of its toes."""
    anatomy, foot = character.anatomy, f"{side} foot"
    own = anatomy.weights[:, plan.SEGMENT[foot]] > 0.5
    points, (_, back, up) = (
        anatomy.points[own] if own.sum() > 3 else anatomy.joints[[plan.JOINT[f"{side} sole"]]],
        anatomy.axes,
    )
    reach = lengths(points - ankle) - 0.5 * (points - ankle) @ back
    tip = points[reach >= 0.9 * reach.max()].mean(axis=0)
    ball = ankle + _BALL * (tip - ankle) + 0.9 * (1 - _BALL) * ((tip - ankle) @ up) * up
    return np.array([centred(character, ball, tip - ball, [foot]), tip])


def finger_joints(hand: Hand, wrist: Floats) -> list[Floats]:
    """(4, 3) for each finger, the thumb first."""
    return [
        _along(finger, _FINGER if number else _THUMB, wrist, 0.5 if number else 0.15)
        for number, finger in enumerate(hand.fingers)
    ]


def _along(finger: Finger, shares: Floats, wrist: Floats, straight: float) -> Floats:
    """Inside the palm a finger runs on between its own line, by the share `straight`, and that to the wrist."""
    web, ahead = finger.centre_at(np.array([0.0, 0.5]))
    length = lengths(np.diff(finger.centres, axis=0)).sum() * 1.2  # the rings at its ends lie a little inside it
    inward = unit(straight * unit(web - ahead) + (1 - straight) * unit(wrist - web))
    depth = np.minimum(np.maximum(-shares, 0) * length, 0.75 * lengths(wrist - web))
    return finger.centre_at(np.maximum(shares, 0)) + np.outer(depth, inward)
