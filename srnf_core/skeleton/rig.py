"""The source's whole rig, fitted inside the target."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ..character.character import Character
from ..geometry.measures import lengths, unit, vertex_areas
from ..geometry.procrustes import Similarity, swing
from ..geometry.skinning import subtrees
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton, SkinWeights
from ..support.errors import SrnfError
from ..support.types import Flags, Floats
from ..transferring.binding import rest_pose_rotations
from .joints import transfer_joints
from .weights import transfer_weights

_POINTING = np.cos(np.radians(3))  # cosine from which a bone points at a child
_AIMING = np.cos(np.radians(0.1))  # and from which a bone that moves no skin is aimed at any other
_IN_LINE = 1e-3  # of a bone's length
_ROTATED = 0.6  # share of its outer end's rotation that a bone's skin must have on average
_COLLAPSED = 0.01  # share of its length below which a bone no longer follows its child


class FittedRig(NamedTuple):
    """The source's b bones inside the target.

    Attributes
    ----------
    skeleton : the source's, with new rest transforms and lengths.
    skin : the target's weights on it.
    place : from the source as a whole to the target.
    rest_rotations : (b, 3, 3) the rotation of each bone from the source's rest pose to the target's, such as from a
        T pose to an A pose. A difference of build does not count.
    """

    skeleton: Skeleton
    skin: SkinWeights
    place: Similarity
    rest_rotations: Floats


def fit_rig(source: Prepared, target: Prepared, match: Match, influences: int) -> FittedRig:
    """Carry the source's weights and bones through a match.

    Parameters
    ----------
    source, target, match : a rigged mesh, any mesh, and their match.
    influences : the most bones that move one vertex of the target.
    """
    assert source.skeleton and source.skin
    weights = transfer_weights(source, target, match, _arm_bones(source, match))
    if not weights.nnz:
        raise SrnfError(f"No bone moves the skin of {source.label} where {target.label} lies. Give it weights there.")
    skin = SkinWeights.from_matrix(weights, influences)
    joints, place = transfer_joints(source, target, match)
    rest_rotations = _rest_rotations(source, target, match, skin)
    joints = _keep_in_line(source.skeleton, joints)
    skeleton = _on_joints(source.skeleton, joints, rest_rotations @ place.rotation, place.scale)
    return FittedRig(skeleton, skin, place, rest_rotations)


def _arm_bones(source: Prepared, match: Match) -> Flags | None:
    """The bones from the shoulders on, or None if the match cannot have laid hair or a cape on them."""
    if match.fit != "whole" or match.is_identity:
        return None
    reading = Character.of(source).anatomy.rig
    if reading is None:
        return None
    return subtrees(reading.parents)[reading.limbs("arm")[:, 0]].sum(axis=0) > 0


def _rest_rotations(source: Prepared, target: Prepared, match: Match, skin: SkinWeights) -> Floats:
    skeleton = source.skeleton
    assert skeleton
    if match.fit != "whole":
        return np.tile(np.eye(3), (len(skeleton), 1, 1))
    vertex_rotations = rest_pose_rotations(source, target, match)
    angles = lengths(vertex_rotations)
    bone_areas = (sparse.diags(vertex_areas(target.vertices, target.faces)) @ skin.matrix()).T
    # Where a rotation fades into the trunk, the bone takes that of its outer end.
    rotations = bone_areas @ (angles[:, None] ** 2 * vertex_rotations) / (bone_areas @ angles**2 + 1e-300)[:, None]
    is_rotated = bone_areas @ angles > _ROTATED * lengths(rotations) * (bone_areas @ np.ones(len(angles)))
    rotations *= is_rotated[:, None]

    # A bone with no skin rotates as the nearest one that has some.
    middles = (skeleton.joints + skeleton.tails) / 2
    weighted = np.flatnonzero(skin.weighted_bones())
    nearest = weighted[lengths(middles[:, None] - middles[weighted]).argmin(axis=1)]
    nearest[weighted] = weighted
    return Rotation.from_rotvec(-rotations[nearest]).as_matrix()


def _keep_in_line(skeleton: Skeleton, joints: Floats) -> Floats:
    """A joint that lay along a longer bone, as a twist bone's does, keeps its share of the way along it."""
    joints = joints.copy()
    for bone in np.argsort(skeleton.lengths):
        offsets = skeleton.joints - skeleton.joints[bone]
        span = skeleton.tails[bone] - skeleton.joints[bone]
        shares = offsets @ span / (span @ span)
        is_on_line = lengths(offsets - shares[:, None] * span) < _IN_LINE * skeleton.lengths[bone]
        ends = np.flatnonzero(is_on_line & (np.abs(shares - 1) < _IN_LINE))
        between = is_on_line & (shares > _IN_LINE) & (shares < 1 - _IN_LINE)
        if len(ends) and (skeleton.parents[ends] == bone).any():
            joints[between] = joints[bone] + shares[between, None] * (joints[ends[0]] - joints[bone])
    return joints


def _on_joints(skeleton: Skeleton, joints: Floats, rotations: Floats, scale: float) -> Skeleton:
    """Move the bones to new joints, rotated and scaled. A bone that pointed at a child is swung to do so again."""
    old_joints = skeleton.joints
    old_spans = skeleton.tails - old_joints
    rotated_spans = scale * np.einsum("bij,bj->bi", rotations, old_spans)
    spans = rotated_spans.copy()
    for bone, old_span in enumerate(old_spans):
        offsets = old_joints - old_joints[bone]
        cosines = unit(offsets) @ unit(old_span)
        ahead = np.flatnonzero((cosines > _POINTING) & (skeleton.parents == bone))
        if not len(ahead) and not skeleton.deforms[bone]:
            # The last bone of an IK chain ends on its goal, and a helper may aim at one.
            ahead = np.flatnonzero(cosines > _AIMING)
        if not len(ahead):
            continue
        nearest = ahead[lengths(offsets[ahead] - old_span).argmin()]
        span = (joints[nearest] - joints[bone]) * lengths(old_span) / lengths(offsets[nearest])
        if lengths(span) > _COLLAPSED * lengths(rotated_spans[bone]):
            spans[bone] = span

    swings = Rotation.from_rotvec(swing(unit(rotated_spans), unit(spans))).as_matrix()
    rest = skeleton.rest.copy()
    rest[:, :3, :3] = swings @ rotations @ skeleton.rest[:, :3, :3]
    rest[:, :3, 3] = joints
    return replace(skeleton, rest=rest, lengths=lengths(spans))
