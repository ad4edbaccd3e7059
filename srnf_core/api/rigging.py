"""The public entry to transferring a rig."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..mesh.model import Mesh, checked_mesh, label_of, numbers
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..rigging.rig import carried_rig
from ..support.errors import SrnfError
from ..support.limits import check_bone_count
from ..support.types import Floats
from .arguments import checked_count, per_vertex, prepared
from .correspondence import Correspondence
from .matching import match_for


def transfer_rig(
    source: Mesh,
    joints: ArrayLike,
    weights: ArrayLike,
    target: Mesh,
    *,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    fit: str = "auto",
    influences: int = 4,
) -> tuple[Floats, Floats]:
    """The (b, 3) joints and (n_target, b) weights of the source's rig, fitted inside `target`.

    `weights` are (n_source, b). Each of the target's vertices gets at most `influences`, which sum to 1.
    """
    source, receiver, places = checked_mesh(source, "source"), prepared(target, "target"), numbers(joints, "'joints'")
    if places.ndim != 2 or places.shape[1] != 3:
        raise SrnfError(f"'joints' has shape {places.shape}. Pass a (b, 3) array, with a row for each bone.")
    check_bone_count(label_of(source), len(places))
    given = per_vertex(weights, source, "'weights'", (len(places),))
    if (given < 0).any() or not given.any():
        raise SrnfError("'weights' has a negative value, or is zero everywhere. Pass each bone's share of each vertex.")
    most = checked_count(influences, "influences")
    giver = Prepared(
        source, Skeleton.from_matrix(places, np.full(len(places), -1), sparse.csr_matrix(given), len(places))
    )
    skeleton = carried_rig(giver, receiver, match_for(giver, receiver, correspondence, landmarks, fit), most).skeleton
    result = skeleton.matrix().toarray()
    return skeleton.joints, result / np.maximum(result.sum(axis=1, keepdims=True), 1e-300)
