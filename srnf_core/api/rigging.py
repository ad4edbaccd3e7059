"""The public entry to transferring a rig."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..matching.match import Match
from ..mesh.model import Mesh, numbers
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..skeleton.motion import RigMotion
from ..skeleton.rig import carried_rig, fitted_bones, rest_poses
from ..support.progress import report
from ..support.types import Floats
from .arguments import checked_count, prepared
from .correspondence import Correspondence
from .matching import match_for
from .rigs import Rig, with_rig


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
    retarget, copies = RigMotion(source, target, match, rig, poses, constraints=constraints), list[Floats]()
    for clip in clips:
        report((1 + 2 * len(copies) / len(clips)) / 3, "Copying the actions")
        copies.append(retarget(clip))
    return FittedRig(rig.skeleton, *fitted_bones(source.skeleton, tails, rig, poses), rig.place.matrix(), copies)
