"""Forward kinematics and linear blend skinning (Magnenat-Thalmann and others, 1988).

A transform is a (3, 4) affine matrix that takes world positions at rest to posed ones. A tree is given by the (b,)
parent of each bone, with −1 for a root.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..support.types import Flags, Floats, Ints

if TYPE_CHECKING:
    from scipy import sparse


def transform_points(transforms: Floats, points: Floats) -> Floats:
    """Apply (..., 3, 4) transforms to (..., 3) points. The leading axes broadcast."""
    return np.einsum("...ij,...j->...i", transforms[..., :3], points) + transforms[..., 3]


def homogeneous(transforms: Floats) -> Floats:
    """Return (..., 3, 4) transforms as (..., 4, 4) matrices."""
    last_rows = np.broadcast_to([0, 0, 0, 1], (*transforms.shape[:-2], 1, 4))
    return np.concatenate([transforms, last_rows], axis=-2)


def blend_transforms(weights: Floats | sparse.csr_matrix, transforms: Floats) -> Floats:
    """Blend the bones' transforms into one for each vertex.

    Parameters
    ----------
    weights : (n, b), dense or sparse. What a row lacks to 1 goes to the identity.
    transforms : (b, 3, 4).

    Returns
    -------
    (n, 3, 4) transforms.
    """
    changes = (transforms - np.eye(3, 4)).reshape(-1, 12)
    return np.eye(3, 4) + (weights @ changes).reshape(-1, 3, 4)


def linear_blend_skinning(points: Floats, weights: Floats | sparse.csr_matrix, transforms: Floats) -> Floats:
    """Pose a skin.

    Parameters
    ----------
    points : (n, 3) positions at rest.
    weights : (n, b), dense or sparse. A vertex with no weight stays still.
    transforms : (b, 3, 4).

    Returns
    -------
    (n, 3) posed positions.
    """
    return transform_points(blend_transforms(weights, transforms), points)


def forward_kinematics(rotations: Floats, joints: Floats, parents: Ints, offsets: Floats | None = None) -> Floats:
    """Place each bone where its parent carries its joint.

    Parameters
    ----------
    rotations : (..., b, 3, 3) the rotation of each bone from rest, in the world and not relative to its parent. Any
        linear map will do.
    joints : (b, 3) world positions at rest.
    parents : (b,).
    offsets : (..., b, 3) world offsets of the joints from where their parents carry them, or from rest for a root.

    Returns
    -------
    (..., b, 3, 4) transforms.
    """
    transforms = np.concatenate([rotations, np.zeros((*rotations.shape[:-1], 1))], axis=-1)
    for bone in topological_order(parents):
        position = joints[bone]
        if parents[bone] >= 0:
            position = transform_points(transforms[..., parents[bone], :, :], position)
        if offsets is not None:
            position = position + offsets[..., bone, :]
        transforms[..., bone, :, 3] = position - rotations[..., bone, :, :] @ joints[bone]
    return transforms


def subtrees(parents: Ints) -> Flags:
    """Return (b, b) flags, in which row a marks bone a and all its descendants."""
    in_subtree = np.eye(len(parents), dtype=bool)
    ancestors = parents
    while (has_ancestor := ancestors >= 0).any():
        in_subtree[ancestors[has_ancestor], has_ancestor] = True
        ancestors = np.where(has_ancestor, parents[ancestors], -1)
    return in_subtree


def topological_order(parents: Ints) -> Ints:
    """Return the (b,) bones by their depth, so that each comes after its parent."""
    return np.argsort(subtrees(parents).sum(axis=0), kind="stable")
