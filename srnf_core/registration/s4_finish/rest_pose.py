"""How the limbs of two matched shapes differ in pose. A stoop, a belly or short legs are build, and do not count."""

import numpy as np
from scipy.spatial.transform import Rotation

from ...mesh.geometry import fit_similarity, lengths, mean_point, swing, unit, upright
from ...support.types import Floats
from ..s1_prepare.limb import Limb
from ..s1_prepare.shape import Shape
from ..s1_prepare.stand_in import StandIn

_SLENDER = 3.0  # a limb's length over its radius
_SAME_POSE = np.radians([10, 18])  # smaller turns are build, or the match's noise
_RINGS = 12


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
    limbs = [limb for limb in limbs if limb.length > _SLENDER * limb.radius]
    limbs = [limb for limb in limbs if sum(abs(np.log(limb.length / other.length)) < 0.3 for other in limbs) > 1]
    trunk = level.mass * (np.max([np.zeros(len(level)), *(limb.reach for limb in limbs)], axis=0) == 0) + 1e-12
    others = others @ upright(fit_similarity(others, level.points, trunk).rotation).T
    turns, held = np.zeros((len(level), 3)), np.zeros(len(level))
    for limb in limbs:
        share = np.clip((limb.length + 1.6 * limb.radius - limb.depth) / (2 * limb.radius), 0, 1)
        nearer = share > held
        turns[nearer], held[nearer] = (share[:, None] * _turns_along(limb, level, others))[nearer], share[nearer]
    return turns


def _turns_along(limb: Limb, level: StandIn, others: Floats) -> Floats:
    """The limb is two straight bones, and the hand or the paw goes with the lower one."""
    at = np.linspace(0.15, 0.97, _RINGS)
    rings = (
        np.exp(-(((limb.depth / limb.length - at[:, None]) / 0.06) ** 2)) * level.mass * (limb.depth < limb.length)
        + 1e-30
    )
    centres = [rings @ points / rings.sum(axis=1, keepdims=True) for points in (level.points, others)]

    def bones(split: int) -> tuple[float, Floats]:
        basis = np.column_stack([np.ones(_RINGS), np.minimum(at - at[split], 0), np.maximum(at - at[split], 0)])
        fitted = np.linalg.lstsq(basis, np.hstack(centres), rcond=None)[0]
        return float(np.sum((basis @ fitted - np.hstack(centres)) ** 2)), fitted[1:]

    split = min(range(4, 9), key=lambda split: bones(split)[0])
    own, other = (unit(half) for half in np.hsplit(bones(split)[1], 2))
    whole = Rotation.from_rotvec(_clear(swing(*(unit(line[-1] - line[0]) for line in centres))))
    lower, upper = (Rotation.from_rotvec(_clear(swing(whole.apply(own[k]), other[k]), 0.6)) * whole for k in (0, 1))
    towards = np.clip((limb.depth - at[split] * limb.length) / (2 * limb.radius) + 0.5, 0, 1)[:, None]
    return (1 - towards) * lower.as_rotvec() + towards * upper.as_rotvec()


def _clear(turn: Floats, scale: float = 1.0) -> Floats:
    return turn * np.interp(lengths(turn), scale * _SAME_POSE, (0, 1))
