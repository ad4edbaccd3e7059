"""Linear blend skinning (Magnenat-Thalmann and others, 1988). A move is a (3, 4) matrix, from rest."""

from typing import TYPE_CHECKING

import numpy as np

from ..support.types import Flags, Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse


def applied(moves: Floats, points: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", moves[..., :3], points) + moves[..., 3]


def blended(weights: "Floats | sparse.csr_matrix", moves: Floats) -> Floats:
    """Each point's move, from (n, b) weights, dense or sparse, and (b, 3, 4) moves. What they leave stays still."""
    return np.eye(3, 4) + (weights @ (moves - np.eye(3, 4)).reshape(-1, 12)).reshape(-1, 3, 4)


def skinned(points: Floats, weights: "Floats | sparse.csr_matrix", moves: Floats) -> Floats:
    return applied(blended(weights, moves), points)


def chained(maps: Floats, joints: Floats, parents: Ints, shifts: Floats | None = None) -> Floats:
    """Forward kinematics: (..., b, 3, 4) moves from 3 × 3 maps in the world, each about its joint.

    Each joint goes with its parent, and then by its shift.
    """
    moves = np.concatenate([maps, np.zeros((*maps.shape[:-1], 1))], axis=-1)
    for bone in from_the_roots(parents):
        joint = joints[bone] if parents[bone] < 0 else applied(moves[..., parents[bone], :, :], joints[bone])
        moves[..., bone, :, 3] = (
            joint + (0 if shifts is None else shifts[..., bone, :]) - maps[..., bone, :, :] @ joints[bone]
        )
    return moves


def subtrees(parents: Ints) -> Flags:
    """(b, b): row a marks bone a and all that hang below it."""
    below, above = np.eye(len(parents), dtype=bool), parents
    while (inside := above >= 0).any():
        below[above[inside], inside] = True
        above = np.where(inside, parents[above], -1)
    return below


def from_the_roots(parents: Ints) -> Ints:
    """The bones, each after its parent."""
    return np.argsort(subtrees(parents).sum(axis=0), kind="stable")


def squared_up(moves: Floats) -> Floats:
    """(..., 3, 4) moves as (..., 4, 4) matrices."""
    return np.concatenate([moves, np.broadcast_to([0, 0, 0, 1], (*moves.shape[:-2], 1, 4))], axis=-2)
