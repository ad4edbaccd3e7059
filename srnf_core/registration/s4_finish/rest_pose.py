"""How the limbs of two matched shapes differ in pose. A stoop, a belly or short legs are build, and do not count."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...mesh.geometry import fit_similarity, lengths, mean_point, swing, unit, upright
from ...support.types import Floats
from .. import tuning
from ..s1_prepare.limb import Limb
from ..s1_prepare.shape import Shape
from ..s1_prepare.stand_in import StandIn

_SAME_POSE = np.radians([17, 25])  # smaller turns are build, or the match's noise
_SAME_STANCE = np.radians([38, 46])  # the same for legs, which fat thighs and skirts make look turned
_JOINTS = np.array([0.3, 0.62, 0.92])  # wrist, elbow and root, along the limb


def limb_turns(shape: Shape, matched: Floats) -> Floats:
    """Rotation vectors on the middle stand-in that lay each paired limb along its partner.

    `matched` has, for each vertex of the working mesh, its place on the other shape.
    """
    level, coarse = shape.levels[-2], shape.coarse
    others = shape.coarsened(matched)[-2]
    remoteness = shape.interpolations[-1] @ coarse.remoteness
    limbs = []
    for tip in coarse.tips[coarse.prominence > 0.05]:
        nodes = np.flatnonzero(shape.labels[-1] == tip)
        away = lengths(
            level.points[nodes] - mean_point(level.points, level.mass * (remoteness < np.median(remoteness)))
        )
        limbs.append(Limb.at(level, int(nodes[away.argmax()])))
    limbs = [limb for limb in limbs if limb.length > tuning.SLENDER * limb.radius]
    limbs = [limb for limb in limbs if sum(abs(np.log(limb.length / other.length)) < 0.3 for other in limbs) > 1]
    trunk = level.mass * (np.max([np.zeros(len(level)), *(limb.reach for limb in limbs)], axis=0) == 0) + 1e-12
    others = others @ upright(fit_similarity(others, level.points, trunk).rotation, np.radians(35)).T
    up = shape.body.neck.up if shape.body.neck else np.eye(3)[2]
    turns, held = np.zeros((len(level), 3)), np.zeros(len(level))
    for limb in limbs:
        share = np.clip((limb.length + 1.6 * limb.radius - limb.depth) / (2 * limb.radius), 0, 1)
        nearer = share > held
        turns[nearer], held[nearer] = (share[:, None] * _turns_along(limb, level, others, up))[nearer], share[nearer]
    return turns


def _turns_along(limb: Limb, level: StandIn, others: Floats, up: Floats) -> Floats:
    """The limb is two straight bones, and the hand or the paw goes with the lower one."""
    rings = np.exp(-np.minimum(((limb.depth / limb.length - _JOINTS[:, None]) / 0.1) ** 2, 50)) * level.mass
    own, other = (rings @ points / rings.sum(axis=1, keepdims=True) for points in (level.points, others))
    spans = [
        lengths(line[2] - line[0])
        / np.sqrt(np.average(lengths(points - mean_point(points, level.mass)) ** 2, weights=level.mass))
        for line, points in ((own, level.points), (other, others))
    ]
    if min(spans) < tuning.SHORTEST_LIMB:
        return np.zeros_like(level.points)  # an ear that lies on a scalp has no direction there
    turn = swing(unit(own[2] - own[0]), unit(other[2] - other[0]))
    stands = all(_is_underfoot(points, limb, up) for points in (level.points, others))
    whole = Rotation.from_rotvec(turn * np.interp(lengths(turn), _SAME_STANCE if stands else _SAME_POSE, (0, 1)))
    bends = [swing(whole.apply(unit(own[k + 1] - own[k])), unit(other[k + 1] - other[k])) for k in (0, 1)]
    # A skirt or a large foot makes a straight leg look bent, so a limb that lies right needs a clearer bend.
    bent = np.interp(
        lengths(bends[0] - bends[1]),
        (1.0 if whole.magnitude() and not stands else 3.5 + 1.5 * stands) * _SAME_POSE,
        (0, 1),
    )
    lower, upper = ((Rotation.from_rotvec(bent * bend) * whole).as_rotvec() for bend in bends)
    towards = np.clip((limb.depth - _JOINTS[1] * limb.length) / (2 * limb.radius) + 0.5, 0, 1)[:, None]
    return (1 - towards) * lower + towards * upper


def _is_underfoot(points: Floats, limb: Limb, up: Floats) -> bool:
    heights = points @ up
    return bool(heights[limb.depth < 0.3 * limb.length].min() < heights.min() + 0.1 * np.ptp(heights))
