"""The public entries to building a rig and to transferring one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..character.character import SURE, Character
from ..geometry.skinning import subtrees
from ..matching.in_place import copy_place
from ..matching.match import Match
from ..mesh.model import Mesh, numbers
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Skeleton
from ..skeleton.building.painting import painted
from ..skeleton.building.standard import standard_bones
from ..skeleton.motion import RigMotion
from ..skeleton.rig import carried_rig, fitted_bones, rest_poses
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.progress import report
from ..support.types import Floats, Ints
from .arguments import checked_count, prepared
from .correspondence import Correspondence
from .matching import match_for
from .rigs import Rig, with_rig


@one_blas_thread()
def auto_rig(mesh: Mesh, *, influences: int = 4) -> Rig:
    """A skeleton and weights for a person, a four-legged animal, a two-legged one or a bird. The rig has `names`."""
    skeleton, names, *_ = built_rig(prepared(mesh, "mesh"), checked_count(influences, "influences"))
    rig = Rig(skeleton.joints, skeleton.parents, _dense(skeleton))
    rig.names = names
    return rig


def _dense(skeleton: Skeleton) -> Floats:
    weights = skeleton.matrix().toarray()
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _body(mesh: Prepared) -> Character:
    report(0, "Reading the body")
    character = Character.of(mesh)
    if not character.anatomy:
        raise SrnfError(
            f"{mesh.label} does not read as a person, a four-legged or two-legged animal or a bird, so no skeleton is "
            "known for it. Transfer the Rig of a character like it instead."
        )
    if character.sureness < SURE:
        warn(f"{character.described()}. Check the bones there")
    report(0.5, "Weighting")
    return character


def built_rig(mesh: Prepared, influences: int) -> tuple[Skeleton, list[str], Floats, Floats, str]:
    """The skeleton; its bones' names, tails and hinges; and what the body was read as."""
    character = _body(mesh)
    bones = standard_bones(character)
    heads, tails = (points * character.size + character.centre for points in (bones.heads, bones.tails))
    weights = painted(character, bones.heads, bones.tails, bones.parents)
    skeleton = Skeleton.from_matrix(heads, bones.parents, weights, influences)
    return skeleton, bones.names, tails, bones.hinges, character.described()


def weights_for(
    mesh: Prepared, heads: Floats, tails: Floats, parents: Ints, deforming: list[int], influences: int
) -> Skeleton:
    character, above = (
        _body(mesh),
        subtrees(parents)[np.ix_(deforming, deforming)] & ~np.eye(len(deforming), dtype=bool),
    )
    tree = np.where(above.any(axis=0), (above * (1 + above.sum(axis=0)[:, None])).argmax(axis=0), -1)
    ends = [(points[deforming] - character.centre) / character.size for points in (heads, tails)]
    own = Skeleton.from_matrix(heads, parents, painted(character, ends[0], ends[1], tree), influences)
    return own._replace(bones=np.array(deforming)[own.bones])


@one_blas_thread()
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
    return skeleton.joints, _dense(skeleton)


class FittedRig(NamedTuple):
    skeleton: Skeleton
    tails: Floats
    turns: Floats  # (b, 3, 3): from each bone's axes on the source to those on the target
    place: Floats  # (4, 4): from the source as a whole to the target
    clips: list[Floats]
    is_worn: bool  # whether the target lies on the source, whose own rig then fits it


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
    is_worn = match.fit == "in_place" and copy_place(source, target, match) is None
    return FittedRig(
        rig.skeleton, *fitted_bones(source.skeleton, tails, rig, poses), rig.place.matrix(), copies, is_worn
    )
