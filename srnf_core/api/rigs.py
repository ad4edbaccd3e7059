"""A character's rig as the public functions take it, and its conversion to a skeleton and skin weights."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..mesh.model import Mesh, checked_floats, checked_mesh, label_of
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton, SkinWeights
from ..skeleton.tails import default_tails
from ..support.errors import SrnfError
from ..support.limits import MAX_INFLUENCES, check_bone_count
from ..support.public import public
from ..support.types import Floats, Ints
from .arguments import per_vertex


@public
class Rig:
    """A skeleton of b bones at rest, and the weights that bind a mesh of n vertices to it.

    Each parameter is also an attribute. Positions are in the mesh's own space and units.

    Parameters
    ----------
    joints : (b, 3) the heads of the bones, about which they rotate.
    parents : (b,) the parent of each bone, or −1 for a root. Bones may come in any order.
    weights : (n, b) the weight of each bone at each vertex, or None for a skeleton with no mesh.
    tails : (b, 3) the far ends of the bones. By default a bone ends at the child that continues it best, and a bone
        with no child continues its parent.
    names : b different names. By default they are "Bone0", "Bone1" and so on.
    """

    def __init__(
        self,
        joints: ArrayLike,
        parents: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        tails: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        self.joints: Floats = _checked_joints(joints)
        self.weights: Floats | None = None if weights is None else _checked_weights(weights)
        self.parents: Ints = _checked_parents(parents, len(self.joints))
        self.names: list[str] = _checked_names(names, len(self.joints))
        self.tails: Floats = _checked_tails(tails, self.joints, self.parents)
        self._x_axes: Floats = np.array([1.0, 0, 0])

    @property
    def rest(self) -> Floats:
        """The (b, 4, 4) rigid transforms from each bone's space to the mesh's, as in Blender.

        The origin is at the joint, and y points to the tail. On a rig from `auto_rig`, x is the axis that the bone
        bends about, and `transfer_rig` carries it along. On any other, x is as near to the mesh's x as it can be.
        """
        return skeleton_of(self).rest


Rigs = tuple[Rig | None, Rig | None] | None


def _checked_joints(joints: ArrayLike) -> Floats:
    array = checked_floats(joints, "'joints'")
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise SrnfError(f"'joints' has shape {array.shape}. Pass a (b, 3) array, with a row for each bone.")
    return array


def _checked_weights(weights: ArrayLike) -> Floats:
    array = checked_floats(weights, "'weights'", copy=False)
    if (array < 0).any() or not array.any():
        raise SrnfError("'weights' has a negative value, or is zero everywhere. Pass each bone's share of each vertex.")
    return array


def _checked_parents(parents: ArrayLike, count: int) -> Ints:
    array = checked_floats(parents, "'parents'")
    indices = array.astype(np.int64)
    if array.shape != (count,) or (indices != array).any() or indices.min() < -1 or indices.max() >= count:
        raise SrnfError(f"'parents' must have {count} whole numbers: for each bone its parent, or −1 for a root.")
    # Pointer jumping: each round doubles the generations, until only the bones on or below a loop have an ancestor.
    ancestors = np.append(indices, -1)
    for _ in range(count.bit_length()):
        ancestors = ancestors[ancestors]
    if (ancestors >= 0).any():
        raise SrnfError(
            f"'parents' has a loop above bone {ancestors.argmax()}. Give each tree of bones a root, with −1."
        )
    return indices


def _checked_names(names: Sequence[str] | None, count: int) -> list[str]:
    if names is None:
        return [f"Bone{bone}" for bone in range(count)]
    listed = list(names) if np.iterable(names) and not isinstance(names, str) else []
    if len(listed) != count or not all(isinstance(name, str) for name in listed) or len(set(listed)) != count:
        raise SrnfError(f"'names' must have {count} different strings. Pass one for each bone.")
    return [str(name) for name in listed]


def _checked_tails(tails: ArrayLike | None, joints: Floats, parents: Ints) -> Floats:
    if tails is None:
        return default_tails(joints, parents)
    array = checked_floats(tails, "'tails'")
    if array.shape != joints.shape:
        raise SrnfError(f"'tails' has shape {array.shape}. Pass one of shape {joints.shape}, as 'joints' has.")
    return array


def skeleton_of(rig: Rig) -> Skeleton:
    """Return the bones of a public rig."""
    return Skeleton.from_joints(rig.names, rig.parents, rig.joints, rig.tails, rig._x_axes)


def public_rig(skeleton: Skeleton, skin: SkinWeights) -> Rig:
    """Return a skeleton and its skin as a public rig, whose weights sum to 1 in double precision."""
    weights = skin.matrix().toarray()
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    rig = Rig(skeleton.joints, skeleton.parents, tails=skeleton.tails, names=skeleton.names)
    rig.weights = weights
    rig._x_axes = skeleton.rest[:, :3, 0]
    return rig


def with_rig(mesh: Mesh, role: str, rig: Rig | None, influences: int = MAX_INFLUENCES) -> Prepared:
    """Check a user's mesh and its rig, and prepare them for a job.

    Parameters
    ----------
    mesh, rig : as the user gave them. Without a rig the mesh is bare.
    role : the word for the mesh in errors, such as "source".
    influences : the most bones that are read at a vertex.
    """
    mesh = checked_mesh(mesh, role)
    if rig is None:
        return Prepared(mesh)
    if not isinstance(rig, Rig):
        raise SrnfError(f"The rig of {label_of(mesh)} is a {type(rig).__name__}. Use Rig(joints, parents, weights).")
    if rig.weights is None:
        raise SrnfError(f"The rig of {label_of(mesh)} has no weights. Pass each bone's share of each vertex.")
    bone_count = len(rig.joints)
    check_bone_count(label_of(mesh), bone_count)
    weights = per_vertex(rig.weights, mesh, "'weights'", (bone_count,))
    rows = np.column_stack([*np.nonzero(weights), weights[weights > 0]])
    return Prepared(mesh, skeleton_of(rig), SkinWeights.from_rows(rows, len(weights), bone_count, influences))


def prepared_pair(source: Mesh, target: Mesh, rigs: Rigs) -> tuple[Prepared, Prepared]:
    """Check a user's two meshes and their `rigs` argument, and prepare both for a job."""
    if rigs is not None and not (isinstance(rigs, tuple | list) and len(rigs) == 2):
        raise SrnfError("'rigs' is not a pair. Pass the source's Rig and the target's, with None for a bare one.")
    source_rig, target_rig = rigs or (None, None)
    return with_rig(source, "source", source_rig), with_rig(target, "target", target_rig)
