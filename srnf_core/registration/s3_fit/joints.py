"""What two armatures say about a match, whatever their bones are called."""

from itertools import pairwise

import numpy as np

from ...mesh.skeleton import subtrees
from ...mesh.skin import skin_parents
from ...support.types import Flags, Floats
from .. import tuning
from ..s1_prepare.shape import Shape
from ..s2_search.candidate import Candidate


def _hierarchy(shape: Shape) -> tuple[Floats, Flags]:
    """How much each vertex of the working mesh moves with each bone or one below it, and the bones' subtrees."""
    skeleton = shape.body.mesh.skeleton
    assert skeleton
    below = subtrees(skin_parents(shape.body.surface, skeleton))
    return shape.body.spread(skeleton.matrix().astype(np.float32) @ below.T.astype(np.float32)), below


def _legs(shape: Shape, moved: Floats, below: Flags) -> list[list[int]]:
    """For each leg of an upright figure, its hip and its knee: the first two joints that move that foot alone."""
    level, neck, mirror = shape.levels[0], shape.body.neck, shape.mirror
    if not (neck and mirror):
        return []
    heights, side, sizes = level.points @ neck.up, level.points @ mirror.normal - mirror.offset, level.mass @ moved
    feet = [
        level.mass * (heights < heights.min() + 0.03 * np.ptp(heights)) * (sign * side > 0) + 1e-30 for sign in (1, -1)
    ]
    shares, legs = [foot @ moved / foot.sum() for foot in feet], []
    for own, other in (shares, shares[::-1]):
        chain = sorted(np.flatnonzero((own > 0.7) & (other < 0.3)).tolist(), key=lambda bone: -below[bone].sum())
        # A twist bone, or a pelvis bone on each side, moves much the same skin as the next.
        legs.append([*(bone for bone, lower in pairwise(chain) if sizes[lower] < 0.88 * sizes[bone]), *chain[-1:]][:2])
    return legs if all(len(leg) == 2 for leg in legs) else []


def joint_marks(source: Shape, target: Shape, winner: Candidate) -> tuple[Floats, Floats]:
    """(n, 2) for both working meshes: how many paired joints lie between a vertex and the trunk, and its leg's side.

    Two joints are a pair when the coarse match lays what one moves on what the other moves. An elbow
    then has the same depth on both, which draws the fit there.
    """
    if not (source.body.mesh.skeleton and target.body.mesh.skeleton):
        return np.zeros((len(source.levels[0]), 2)), np.zeros((len(target.levels[0]), 2))
    fine, below = zip(_hierarchy(source), _hierarchy(target), strict=True)
    own, other = source.coarsened(fine[0])[-1], target.coarsened(fine[1])[-1]
    shared = own.T @ winner.plan @ other
    sizes = np.maximum(own.T @ winner.plan.sum(axis=1), 1e-9), np.maximum(winner.plan.sum(axis=0) @ other, 1e-9)
    overlap = shared / np.sqrt(np.outer(*sizes))
    for axis, size in enumerate(sizes):
        np.moveaxis(overlap, axis, 0)[(size < tuning.LEAST_LIMB) | (size > 0.45)] = 0
    depths, sides = ([np.zeros(len(values)) for values in fine] for _ in range(2))
    # Legs are paired joint by joint, since the match takes a short-legged figure's trunk for its thighs.
    legs = [_legs(*each) for each in zip((source, target), fine, below, strict=True)]
    if all(legs):
        hips = [[hip for hip, _ in pair] for pair in legs]
        way = np.sign([1, -1] @ shared[np.ix_(*hips)] @ [1, -1])
        for axis, pair in enumerate(legs):
            # The pull along a leg is strong enough to carry a calf over to the other one.
            sides[axis] = tuning.LEG_JOINTS * way**axis * fine[axis][:, hips[axis]] @ [1, -1]
            for hip, knee in pair:
                depths[axis] += tuning.LEG_JOINTS * (fine[axis][:, hip] + fine[axis][:, knee])
                np.moveaxis(overlap, axis, 0)[(below[axis][hip] | below[axis][:, knee]) & ~below[axis][knee]] = 0
                np.moveaxis(overlap, axis, 0)[knee] = 0
    while overlap.max(initial=0) > tuning.LIKE_LIMBS:
        first, second = np.unravel_index(overlap.argmax(), overlap.shape)
        for axis, bone in enumerate((first, second)):
            depths[axis] += fine[axis][:, bone]
            # Bones that move nearly the same skin, as a twist bone does, count once.
            values, mass = (own, other)[axis], (source, target)[axis].coarse.mass
            np.moveaxis(overlap, axis, 0)[
                mass @ np.abs(values - values[:, [bone]]) < 0.15 * (mass @ values[:, bone])
            ] = 0
    return np.column_stack([depths[0], sides[0]]), np.column_stack([depths[1], sides[1]])
