"""The public entries to putting motion on a character's own bones, and the one place that picks the way."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..character.character import Character
from ..geometry.skinning import skinned, squared_up
from ..matching.match import Match
from ..mesh.model import Mesh, numbers
from ..mesh.prepared import Prepared
from ..mesh.skin import skin_parents
from ..skeleton.motion import UP, following
from ..skeleton.retargeting.capture import captured_person
from ..skeleton.retargeting.chains import Actor, rigged_actor
from ..skeleton.retargeting.clips import Armature, Retargeting, RootMotion, Style
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.limits import check_bone_count, check_job_size
from ..support.progress import report, stage
from ..support.types import Floats, Ints
from .arguments import Poses, checked_factor, checked_poses
from .correspondence import Correspondence
from .matching import match_for, share_of_match
from .rigs import Rig, Rigs, prepared_pair, with_rig
from .transferring import Options, poses_on

__all__ = ["Armature", "Performer", "RootMotion", "Style", "action_on", "clips_on", "retarget", "transfer_action"]


class Performer(NamedTuple):
    """Bones at rest, and their skin if they have one."""

    label: str
    joints: Floats
    armature: Armature
    mesh: Prepared | None

    def actor(self) -> Actor | None:
        return rigged_actor(Character.of(self.mesh), self.armature.tails) if self.mesh else None


class Performance(NamedTuple):
    clips: list[Floats]  # each (t, b, 3, 4), from rest
    tree: Ints  # the target's parents, as its skin has them
    partners: Ints | None  # the source's bone that was found for each, or −1; None if it went through the skin


@one_blas_thread()
def retarget(
    rig: Rig,
    clips: Sequence[ArrayLike],
    target: Mesh,
    target_rig: Rig,
    *,
    source: Mesh | None = None,
    root_motion: str = "as_source",
    contacts: bool = True,
    strength: float = 1.0,
) -> list[Floats]:
    """Each clip of the `rig` on the target's own bones. Z is up.

    A clip is (t, b, 4, 4): the matrix that takes each bone from rest, on each frame. Without a `source` mesh both must
    be people, and the rig needs no weights. `root_motion` is "as_source", "root", "hips" or "in_place".
    `contacts` keeps a person's hands on what the source's touch, and the arms out of the body.
    """
    if not (isinstance(rig, Rig) and isinstance(target_rig, Rig)):
        raise SrnfError("Both 'rig' and 'target_rig' are needed. Make each with Rig(joints, parents, weights).")
    receiver, giver = (
        with_rig(target, "target", target_rig),
        None if source is None else with_rig(source, "source", rig),
    )
    if root_motion not in get_args(RootMotion):
        raise SrnfError(f"There is no root motion {root_motion!r}. Use {', '.join(map(repr, get_args(RootMotion)))}.")
    moves = [numbers(clip, f"Clip {number}") for number, clip in enumerate(clips)]
    for number, clip in enumerate(moves):
        if clip.ndim != 4 or not len(clip) or clip.shape[1:] != (len(rig.joints), 4, 4):
            raise SrnfError(f"Clip {number} has shape {clip.shape}. Pass one of shape (t, {len(rig.joints)}, 4, 4).")
    check_bone_count(receiver.label, len(target_rig.joints), sum(map(len, moves)))
    style = Style(cast(RootMotion, root_motion), checked_factor(strength, "strength"), bool(contacts))
    giving, taking = (
        Performer(
            mesh.label if mesh else "the rig", own.joints, Armature(own.joints, own.parents, own.parents < -1), mesh
        )
        for own, mesh in ((rig, giver), (target_rig, receiver))
    )
    moves = [clip[..., :3, :] for clip in moves]
    if not moves:
        return []
    result = clips_on(giving, moves, taking, lambda mesh: match_for(mesh, receiver, None, None), style, {})
    return list(map(squared_up, result.clips))


def tree_of(mesh: Prepared) -> Ints:
    assert mesh.skeleton
    return skin_parents(mesh.surface, mesh.skeleton)


def _actors(source: Performer, clips: Sequence[Floats], target: Performer) -> tuple[Actor, Actor] | None:
    """None unless both skeletons read as bodies of one kind."""
    own = target.actor()
    if source.mesh:
        other = source.actor() if own else None
        return (other, own) if own and other and own.kind == other.kind else None
    if own is None or own.kind != "person":
        raise SrnfError(
            f"There is no mesh on {source.label}, so its motion can only go to a person, and the bones of "
            f"{target.label} do not read as one: it needs a head and three bones in each limb. "
            "Use a source with a mesh."
        )
    if other := captured_person(source.joints, source.armature.tails, source.armature.parents, np.concatenate(clips)):
        return other, own
    raise SrnfError(
        f"The bones of {source.label} do not read as a person's: they need a head, and two arms and two legs of "
        "three bones each. Give it a mesh with weights, and the motion goes through that."
    )


def clips_on(
    source: Performer,
    clips: Sequence[Floats],
    target: Performer,
    matched: Callable[[Prepared], Match],
    style: Style,
    chosen: Mapping[int, int],
) -> Performance:
    """Bodies of one kind go from bone to bone. All others go through their skin, which is then `matched`."""
    report(0, "Reading the skeletons")
    if actors := _actors(source, clips, target):
        retargeting, results = Retargeting(actors, (source.armature, target.armature), chosen, style), list[Floats]()
        for clip in clips:
            report(len(results) / len(clips), "Retargeting")
            results.append(retargeting(clip))
        return Performance(results, actors[1].chains.parents, retargeting.partners)
    giver, receiver = source.mesh, target.mesh
    assert giver and giver.skeleton and receiver
    check_job_size(target.label, max(map(len, clips)), max(len(receiver.vertices), len(giver.vertices)))
    with stage(0, share := 1 / (1 + len(clips))):
        match, weights, results = matched(giver), giver.skeleton.matrix(), []
    for number, clip in enumerate(clips, 1):
        with stage(number * share, (number + 1) * share):
            poses = [skinned(giver.vertices, weights, moves) for moves in clip]
            results.append(action_on(giver, poses, receiver, match, style, skeletal=True))
    return Performance(results, tree_of(receiver), None)


@one_blas_thread()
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
    """(k, b, 4, 4): for each of the `poses`, the matrix that takes each of the target's bones from rest. Z is up.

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
        moves = action_on(
            source, frames, receiver, match, Style(strength=strength), skeletal=source.skeleton is not None
        )
    return squared_up(moves.reshape(len(frames), len(receiver.skeleton.joints), 3, 4))


def action_on(
    source: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, style: Style, *, skeletal: bool
) -> Floats:
    if style.root_motion not in ("as_source", "hips"):
        warn(f"The motion of {source.label} goes to {target.label} through the skin, so its travel stays on the hips.")
    options = Options(strength=style.strength, up=UP, skeletal=skeletal)
    with stage(0, 0.85):
        shapes = poses_on(source, poses, target, match, options).shapes
    with stage(0.85, 1):
        return following(target, shapes)
