"""The source's whole rig, fitted inside the target."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ..character import plan
from ..character.character import Character
from ..geometry.measures import lengths, unit, vertex_areas
from ..geometry.procrustes import Similarity, swing
from ..geometry.skinning import subtrees
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..support.errors import SrnfError
from ..support.types import Flags, Floats
from ..transferring.binding import rest_turns
from .joints import carried_joints
from .weights import carried_weights

_POINTING = np.cos(np.radians(3))
_TURNED = 0.6  # of the outer end's turn, that a bone's skin must have on average
_COLLAPSED = 0.01  # of its length


class CarriedRig(NamedTuple):
    skeleton: Skeleton
    place: Similarity  # from the source as a whole to the target


def skinned_bones(skeleton: Skeleton) -> Flags:
    return np.bincount(skeleton.bones.ravel(), skeleton.weights.ravel(), len(skeleton.joints)) > 0


def carried_rig(source: Prepared, target: Prepared, match: Match, most: int) -> CarriedRig:
    """Each vertex keeps its `most` strongest bones."""
    own = source.skeleton
    assert own
    read = Character.of(source).anatomy.rig if match.fit == "whole" and not match.is_identity else None
    shoulders = read.first[[plan.SEGMENT[f"{side} upper arm"] for side in plan.SIDES]] if read else np.empty(0, int)
    on_arms = subtrees(read.parents if read else own.parents)[shoulders].sum(axis=0) > 0
    weights = carried_weights(source, target, match, on_arms)
    if not weights.nnz:
        raise SrnfError(f"No bone moves the skin of {source.label} where {target.label} lies. Give it weights there.")
    joints, place = carried_joints(own.joints, skinned_bones(own), source, target, match)
    return CarriedRig(Skeleton.from_matrix(joints, own.parents, weights, most), place)


def rest_poses(source: Prepared, target: Prepared, match: Match, rig: CarriedRig, tails: Floats) -> Floats:
    """(b, 3, 3): the turn of each bone from the source's rest pose to the target's. Build does not count."""
    own = source.skeleton
    assert own
    if match.fit != "whole":
        return np.tile(np.eye(3), (len(tails), 1, 1))
    turns = rest_turns(source, target, match)
    skin, amount = (sparse.diags(vertex_areas(target.vertices, target.faces)) @ rig.skeleton.matrix()).T, lengths(turns)
    # Where a turn fades into the trunk, the bone takes the turn of its outer end.
    mean = skin @ (amount[:, None] ** 2 * turns) / (skin @ amount**2 + 1e-300)[:, None]
    mean *= (skin @ amount > _TURNED * lengths(mean) * (skin @ np.ones(len(amount))))[:, None]
    middles, skinned = (own.joints + tails) / 2, np.flatnonzero(skinned_bones(rig.skeleton))
    nearest = skinned[lengths(middles[:, None] - middles[skinned]).argmin(axis=1)]
    nearest[skinned] = skinned
    return Rotation.from_rotvec(-mean[nearest]).as_matrix()


def fitted_bones(own: Skeleton, tails: Floats, rig: CarriedRig, poses: Floats) -> tuple[Floats, Floats]:
    """The target's tails, and (b, 3, 3) turns from each bone's axes on the source to those on the target."""
    joints, along = rig.skeleton.joints, tails - own.joints
    turns = poses @ rig.place.rotation
    plain = rig.place.scale * np.einsum("bij,bj->bi", turns, along)
    fitted = plain.copy()
    for bone, way in enumerate(along):
        offsets = own.joints[children := np.flatnonzero(own.parents == bone)] - own.joints[bone]
        ahead = np.flatnonzero(unit(offsets) @ unit(way) > _POINTING)
        if len(ahead):
            child = ahead[lengths(offsets[ahead] - way).argmin()]
            span = (joints[children[child]] - joints[bone]) * lengths(way) / lengths(offsets[child])
            if lengths(span) > _COLLAPSED * lengths(plain[bone]):
                fitted[bone] = span
    return joints + fitted, Rotation.from_rotvec(swing(unit(plain), unit(fitted))).as_matrix() @ turns
