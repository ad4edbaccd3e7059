"""A character's armature, as the public functions take it."""

import numpy as np
from numpy.typing import ArrayLike

from ..mesh.model import Mesh, checked_mesh, label_of, numbers
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..support.errors import SrnfError
from ..support.limits import MOST_INFLUENCES, check_bone_count
from ..support.public import public
from ..support.types import Floats, Ints
from .arguments import per_vertex


@public
class Rig:
    """`joints` (b, 3) are where the bones turn at rest, `parents` (b,) has −1 for a root, and `weights` are (n, b)."""

    def __init__(self, joints: ArrayLike, parents: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.joints: Floats = numbers(joints, "'joints'")
        self.weights: Floats | None = None if weights is None else numbers(weights, "'weights'", copy=False)
        if self.joints.ndim != 2 or self.joints.shape[1] != 3:
            raise SrnfError(f"'joints' has shape {self.joints.shape}. Pass a (b, 3) array, with a row for each bone.")
        if self.weights is not None and ((self.weights < 0).any() or not self.weights.any()):
            raise SrnfError(
                "'weights' has a negative value, or is zero everywhere. Pass each bone's share of each vertex."
            )
        self.parents: Ints = _checked_parents(numbers(parents, "'parents'"), len(self.joints))
        self.names: list[str] | None = None  # of the bones, on a rig that `auto_rig` made


Rigs = tuple[Rig | None, Rig | None] | None


def _checked_parents(given: Floats, count: int) -> Ints:
    parents = given.astype(np.int64)
    if given.shape != (count,) or (parents != given).any() or parents.min() < -1 or parents.max() >= count:
        raise SrnfError(f"'parents' must have {count} whole numbers: for each bone its parent, or −1 for a root.")
    above = np.append(parents, -1)
    for _ in range(count.bit_length()):
        above = above[above]
    if (above >= 0).any():
        raise SrnfError(f"'parents' has a loop above bone {above.argmax()}. Give each tree of bones a root, with −1.")
    return parents


def with_rig(mesh: Mesh, role: str, rig: Rig | None, most: int = MOST_INFLUENCES) -> Prepared:
    mesh = checked_mesh(mesh, role)
    if rig is None:
        return Prepared(mesh)
    if not isinstance(rig, Rig):
        raise SrnfError(f"The rig of {label_of(mesh)} is a {type(rig).__name__}. Use Rig(joints, parents, weights).")
    if rig.weights is None:
        raise SrnfError(f"The rig of {label_of(mesh)} has no weights. Pass each bone's share of each vertex.")
    check_bone_count(label_of(mesh), len(rig.joints))
    weights = per_vertex(rig.weights, mesh, "'weights'", (len(rig.joints),))
    rows = np.column_stack([*np.nonzero(weights), weights[weights > 0]])
    return Prepared(mesh, Skeleton.from_rows(rig.joints, rig.parents, rows, len(weights), most))


def prepared_pair(source: Mesh, target: Mesh, rigs: Rigs) -> tuple[Prepared, Prepared]:
    if rigs is not None and not (isinstance(rigs, tuple | list) and len(rigs) == 2):
        raise SrnfError("'rigs' is not a pair. Pass the source's Rig and the target's, with None for a bare one.")
    first, second = rigs or (None, None)
    return with_rig(source, "source", first), with_rig(target, "target", second)
