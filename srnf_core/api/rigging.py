"""The public entries to transferring a rig and an action."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.skinning import squared_up
from ..matching.match import Match
from ..mesh.model import Mesh, numbers
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..skeleton.motion import UP, Retargeting, following
from ..skeleton.rig import carried_rig, fitted_bones, rest_poses
from ..support.errors import SrnfError
from ..support.limits import check_bone_count
from ..support.progress import report, stage
from ..support.types import Floats
from .arguments import Poses, checked_count, checked_factor, checked_poses, prepared
from .correspondence import Correspondence
from .matching import match_for, share_of_match
from .rigs import Rig, Rigs, prepared_pair, with_rig
from .transferring import Options, poses_on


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
    count = len(np.atleast_1d(numbers(joints, "'joints'")))
    giver, receiver = (
        with_rig(source, "source", Rig(joints, np.full(count, -1), weights), count),
        prepared(target, "target"),
    )
    most = checked_count(influences, "influences")
    skeleton = carried_rig(giver, receiver, match_for(giver, receiver, correspondence, landmarks, fit), most).skeleton
    result = skeleton.matrix().toarray()
    return skeleton.joints, result / np.maximum(result.sum(axis=1, keepdims=True), 1e-300)


def transfer_action(
    rest: Mesh,
    poses: Poses,
    target: Mesh,
    rigs: Rigs,
    *,
    correspondence: Correspondence | None = None,
    landmarks: ArrayLike | None = None,
    fit: str = "auto",
    strength: float = 1.0,
) -> Floats:
    """(k, b, 4, 4): for each frame in `poses`, the matrix that takes each of the target's bones from rest. Z is up.

    `rigs` has the source's `Rig` if bones move it, or else None, and the target's.
    """
    source, receiver = prepared_pair(rest, target, rigs)
    if receiver.skeleton is None:
        raise SrnfError(f"{receiver.label} has no rig to animate. Pass rigs=(None, Rig(joints, parents, weights)).")
    frames, strength = checked_poses(poses, source.mesh, receiver.mesh), checked_factor(strength, "strength")
    check_bone_count(receiver.label, len(receiver.skeleton.joints), len(frames))
    with stage(0, share := share_of_match(rest, target, correspondence)):
        match = match_for(source, receiver, correspondence, landmarks, fit)
    with stage(share, 1):
        moves = action_on(source, frames, receiver, match, strength, skeletal=source.skeleton is not None)
    return squared_up(moves.reshape(len(frames), len(receiver.skeleton.joints), 3, 4))


def action_on(
    source: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, strength: float, *, skeletal: bool
) -> Floats:
    options = Options(strength=strength, up=UP, align_rest=True, skeletal=skeletal)
    with stage(0, 0.85):
        shapes = poses_on(source, poses, target, match, options).shapes
    with stage(0.85, 1):
        return following(target, shapes)


class FittedRig(NamedTuple):
    skeleton: Skeleton
    tails: Floats
    turns: Floats  # (b, 3, 3): from each bone's axes on the source to those on the target
    place: Floats  # (4, 4): from the source as a whole to the target
    clips: list[Floats]


def rig_on(
    source: Prepared,
    target: Prepared,
    match: Match,
    tails: Floats,
    clips: Sequence[Floats],
    influences: int,
    *,
    constraints: bool,
) -> FittedRig:
    """Each clip is (t, b, 3, 4): the bones' moves from rest."""
    assert source.skeleton
    report(0, "Fitting the rig")
    rig = carried_rig(source, target, match, influences)
    poses = rest_poses(source, target, match, rig, tails)
    retarget, copies = Retargeting(source, target, match, rig, poses, constraints=constraints), list[Floats]()
    for clip in clips:
        report((1 + 2 * len(copies) / len(clips)) / 3, "Copying the actions")
        copies.append(retarget(clip))
    return FittedRig(rig.skeleton, *fitted_bones(source.skeleton, tails, rig, poses), rig.place.matrix(), copies)
