"""What two armatures say about a match, whatever their bones are called."""

import numpy as np

from ...mesh.skeleton import subtrees
from ...support.types import Floats
from .. import tuning
from ..s1_prepare.shape import Shape
from ..s2_search.candidate import Candidate


def _below(shape: Shape) -> Floats:
    """(n, bones) on the working mesh: how much each vertex moves with each bone, or with one below it."""
    skeleton = shape.body.mesh.skeleton
    assert skeleton
    return shape.body.spread(skeleton.matrix().astype(np.float32) @ subtrees(skeleton.parents).T.astype(np.float32))


def joint_depths(source: Shape, target: Shape, winner: Candidate) -> tuple[Floats, Floats]:
    """For each vertex of both working meshes, how many paired joints lie between it and the trunk.

    Two joints are a pair when the coarse match lays what one moves on what the other moves. An elbow
    then has the same depth on both, which draws the fit there.
    """
    if not (source.body.mesh.skeleton and target.body.mesh.skeleton):
        return np.zeros(len(source.levels[0])), np.zeros(len(target.levels[0]))
    fine = _below(source), _below(target)
    own, other = source.coarsened(fine[0])[-1], target.coarsened(fine[1])[-1]
    shared = own.T @ winner.plan @ other
    sizes = np.maximum(own.T @ winner.plan.sum(axis=1), 1e-9), np.maximum(winner.plan.sum(axis=0) @ other, 1e-9)
    overlap = shared / np.sqrt(np.outer(*sizes))
    for axis, size in enumerate(sizes):
        np.moveaxis(overlap, axis, 0)[(size < tuning.LEAST_LIMB) | (size > 0.45)] = 0
    depths = [np.zeros(len(values)) for values in fine]
    while overlap.max(initial=0) > tuning.LIKE_LIMBS:
        first, second = np.unravel_index(overlap.argmax(), overlap.shape)
        for axis, bone in enumerate((first, second)):
            depths[axis] += fine[axis][:, bone]
            # Bones that move nearly the same skin, as a twist bone does, count once.
            values, mass = (own, other)[axis], (source, target)[axis].coarse.mass
            np.moveaxis(overlap, axis, 0)[
                mass @ np.abs(values - values[:, [bone]]) < 0.15 * (mass @ values[:, bone])
            ] = 0
    return depths[0], depths[1]
