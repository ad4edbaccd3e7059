"""The public entries to putting motion on a character's own bones, and the one place that picks the route.

Two bodies of one build go from bone to bone. Any other pair goes through the skin: each frame is transferred as a
surface, and the target's bones are fitted to that.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..character.character import Character
from ..geometry.skinning import homogeneous, linear_blend_skinning
from ..matching.match import Match
from ..mesh.model import Mesh, checked_floats
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Pose, Skeleton
from ..mesh.skin import skin_parents
from ..skeleton.motion import UP, fit_pose
from ..skeleton.retargeting.animal_capture import characterise_animal_capture
from ..skeleton.retargeting.capture import characterise_capture, one_tree
from ..skeleton.retargeting.characterisation import Characterisation, characterise
from ..skeleton.retargeting.clips import Retargeter, RootMotion, Style, is_loop
from ..skeleton.retargeting.limb_ends import complete_rig
from ..skeleton.retargeting.pairing import can_be_paired
from ..skeleton.retargeting.tears import TearCheck
from ..skeleton.slant import stand_up
from ..skeleton.springs import Springs, SpringSettings
from ..support.blas import one_blas_thread
from ..support.errors import SrnfError, warn
from ..support.limits import check_bone_count, check_job_size
from ..support.progress import report, stage
from ..support.types import Flags, Floats, Ints
from .arguments import Poses, checked_factor, checked_poses
from .correspondence import Correspondence
from .matching import match_for, match_progress_share
from .rigs import Rig, Rigs, prepared_pair, skeleton_of, with_rig
from .transferring import Options, poses_on

__all__ = [
    "Retargeted",
    "RootMotion",
    "SpringSettings",
    "Style",
    "finish_clips",
    "retarget",
    "retarget_clips",
    "retarget_surface",
    "transfer_action",
    "tree_of",
]

_TORN = 0.2  # growth of an edge, as a share of the size, from which the artist is told
_OFF_THE_FLOOR = 0.05  # share of the height, likewise
_TRANSFERRING = 0.85  # share of the progress bar; fitting the bones takes the rest


class Retargeted(NamedTuple):
    """Clips on a target's b bones.

    Attributes
    ----------
    clips : a pose of the target's skeleton for each of the source's.
    tree : (b,) the target's parents, as its skin has them.
    partners : (b,) the source's bone that was found for each, or −1. It is None if the motion went through the skin.
    is_sprung : (b,) flags on the bones that follow through in some clip.
    """

    clips: list[Pose]
    tree: Ints
    partners: Ints | None
    is_sprung: Flags | None = None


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
    springs: bool = False,
    stiffness: float = 0.5,
    frame_rate: float = 24.0,
) -> list[Floats]:
    """Put the clips of one rig on the target's own bones. Z is up.

    Parameters
    ----------
    rig : the source's rig, with b bones. It needs weights only if `source` is given.
    clips : each is (frames, b, 4, 4), the world transform that takes each bone from rest on each frame.
    target : the mesh that is to move, at rest.
    target_rig : its rig, with weights.
    source : the source's mesh at rest. Without it, both rigs must be people's, or those of animals of one build.
        If it and `rig` are the target's own, the clips only get their springs.
    root_motion : which bone carries the travel. It is "as_source", "root", "hips" or "in_place".
    contacts : whether to bend the body so that it touches what the source touches, and keeps its arms out of itself.
    strength : a factor on each bone's rotation and on the travel.
    springs : whether the chains that a clip does not drive follow through, as hair, a tail or a skirt does.
    stiffness : of those, from 0 to 1.
    frame_rate : the clips' frames in a second, which only the springs need.

    Returns
    -------
    For each clip, the (frames, b_target, 4, 4) world transforms that take the target's bones from rest.
    """
    if not (isinstance(rig, Rig) and isinstance(target_rig, Rig)):
        raise SrnfError("Both 'rig' and 'target_rig' are needed. Make each with Rig(joints, parents, weights).")
    rigged_target = with_rig(target, "target", target_rig)
    rigged_source: Prepared | Skeleton = rigged_target
    if source is not target or rig is not target_rig:
        rigged_source = skeleton_of(rig) if source is None else with_rig(source, "source", rig)
    if root_motion not in get_args(RootMotion):
        raise SrnfError(f"There is no root motion {root_motion!r}. Use {', '.join(map(repr, get_args(RootMotion)))}.")
    poses = [_checked_clip(clip, number, len(rig.joints)) for number, clip in enumerate(clips)]
    check_bone_count(rigged_target.label, len(target_rig.joints), sum(map(len, poses)))
    settings = _checked_springs(stiffness, frame_rate) if springs else None
    style = Style(cast(RootMotion, root_motion), checked_factor(strength, "strength"), bool(contacts), settings)
    if not poses:
        return []

    def find_match(mesh: Prepared) -> Match:
        return match_for(mesh, rigged_target, None, None)

    result = retarget_clips(rigged_source, poses, rigged_target, find_match, style, {})
    return [homogeneous(clip.transforms) for clip in result.clips]


def _checked_springs(stiffness: float, frame_rate: float) -> SpringSettings:
    settings = SpringSettings(checked_factor(stiffness, "stiffness"), float(checked_floats(frame_rate, "'frame_rate'")))
    if not (0 <= settings.stiffness <= 1 and settings.frame_rate > 0):
        raise SrnfError(f"'stiffness' is {stiffness} and 'frame_rate' is {frame_rate}. Use 0 to 1, and more than 0.")
    return settings


def _checked_clip(clip: ArrayLike, number: int, bone_count: int) -> Pose:
    matrices = checked_floats(clip, f"Clip {number}")
    if matrices.ndim != 4 or not len(matrices) or matrices.shape[1:] != (bone_count, 4, 4):
        raise SrnfError(f"Clip {number} has shape {matrices.shape}. Pass one of shape (t, {bone_count}, 4, 4).")
    return Pose(matrices[..., :3, :])


def retarget_clips(
    source: Prepared | Skeleton,
    clips: Sequence[Pose],
    target: Prepared,
    find_match: Callable[[Prepared], Match],
    style: Style,
    chosen: Mapping[int, int],
    skeleton_label: str = "the rig",
) -> Retargeted:
    """Put clips on the target's bones, from bone to bone where that is possible and else through the skin.

    Parameters
    ----------
    source : a rigged mesh, or a skeleton with no mesh such as a motion capture.
    clips : at least one pose of the source's skeleton.
    target : a rigged mesh.
    find_match : matches the source's mesh to the target. It is called only if the motion goes through the skin.
    style : the root motion, the strength and the contacts.
    chosen : the source's bone that the artist gave to some of the target's, or −1 for one that follows its parent.
    skeleton_label : what errors call a skeleton with no mesh.
    """
    report(0, "Reading the skeletons")
    upright = stand_up(target)
    target_body = characterise(Character.of(complete_rig(upright.mesh).mesh))
    if isinstance(source, Skeleton):
        capture = _read_capture(source, clips, skeleton_label, target_body, target.label)
        assert target_body
        result = _on_own_bones(
            _bone_to_bone(capture, clips, target_body, style, chosen), target, np.arange(len(source))
        )
    elif source is target and (style.springs or target_body is None):
        tree = tree_of(target)
        result = Retargeted([upright.from_given(clip) for clip in clips], tree, np.arange(len(tree)))
    else:
        upright_source = stand_up(source)
        clips = [upright_source.from_given(clip) for clip in clips]
        completed, carriers = complete_rig(upright_source.mesh)
        source_body = target_body and characterise(Character.of(completed))
        if source_body and target_body and can_be_paired(target_body, source_body):
            clips = [Pose(clip.transforms[:, carriers]) for clip in clips]
            result = _on_own_bones(_bone_to_bone(source_body, clips, target_body, style, chosen), target, carriers)
        else:
            result = _through_the_skin(upright_source.mesh, clips, upright.mesh, partial(find_match, source), style)
    result = finish_clips(result, upright.mesh, style, chosen)
    return result._replace(clips=[upright.to_given(clip) for clip in result.clips])


def _read_capture(
    skeleton: Skeleton, clips: Sequence[Pose], label: str, target: Characterisation | None, target_label: str
) -> Characterisation:
    if target is None:
        raise SrnfError(
            f"There is no mesh on {label}, so its motion can only go from bone to bone, and the bones of "
            f"{target_label} do not read as a body: a person needs a head and three bones in each limb. "
            "Use a source with a mesh."
        )
    all_frames = Pose(np.concatenate([clip.transforms for clip in clips]))
    parents = one_tree(skeleton)
    animal = characterise_animal_capture(skeleton, parents, all_frames)
    # A person may crawl, but has no tail.
    is_an_animal = animal and animal.kind == "four-legged" and animal.chains.tail >= 0
    may_be_a_person = target.walks_like_a_person and not is_an_animal
    if may_be_a_person and (person := characterise_capture(skeleton, parents, all_frames)):
        return person
    if target.kind == "person":
        raise SrnfError(
            f"The bones of {label} do not read as a person's: they need a head, and two arms and two legs of "
            "three bones each. Give it a mesh with weights, and the motion goes through that."
        )
    if not (animal and can_be_paired(target, animal)):
        raise SrnfError(
            f"The bones of {label} do not read as those of an animal that is built like {target_label}. "
            "Give it a mesh with weights, and the motion goes through that."
        )
    return animal


def _bone_to_bone(
    source: Characterisation, clips: Sequence[Pose], target: Characterisation, style: Style, chosen: Mapping[int, int]
) -> Retargeted:
    assert target.character
    retargeter = Retargeter(source, target, chosen, style)
    results = []
    misses = []
    for number, clip in enumerate(clips):
        report(number / len(clips), "Retargeting")
        results.append(retargeter.retarget(clip))
        misses.append(retargeter.floor_miss)
    if max(misses) > _OFF_THE_FLOOR:
        hips = target.chains.skeleton.names[target.chains.hips]
        warn(
            f"{target.character.mesh.label} misses the floor by {max(misses):.0%} of its height"
            f"{_in_clip(int(np.argmax(misses)), len(clips))}. Move the bone '{hips}' there"
        )
    return Retargeted(results, target.chains.parents, retargeter.partners)


def _on_own_bones(result: Retargeted, target: Prepared, source_carriers: Ints) -> Retargeted:
    """Drop the bones that `complete_rig` added to the two rigs."""
    assert target.skeleton and result.partners is not None
    count = len(target.skeleton)
    tree = np.where(result.tree < count, result.tree, result.tree[result.tree])
    partners = np.where(result.partners >= 0, source_carriers[result.partners], -1)
    return Retargeted([Pose(clip.transforms[:, :count]) for clip in result.clips], tree[:count], partners[:count])


def _in_clip(number: int, count: int) -> str:
    return f" in clip {number + 1} of {count}" if count > 1 else ""


def finish_clips(result: Retargeted, target: Prepared, style: Style, chosen: Mapping[int, int]) -> Retargeted:
    """Add the springs in place, and warn of torn skin."""
    assert target.skeleton and target.skin
    is_sprung = np.zeros(len(target.skeleton), bool)
    if style.springs:
        springs = Springs(Character.of(target))
        switched_off = np.isin(np.arange(len(is_sprung)), [bone for bone, partner in chosen.items() if partner < 0])
        for number, pose in enumerate(result.clips):
            report(number / len(result.clips), "Following through")
            loops = is_loop(pose, target.skeleton, target.skin.weighted_bones())
            is_sprung |= springs.follow_through(pose, style.springs, switched_off, loops=loops)
        if not is_sprung.any():
            warn(f"{target.label} has no loose chain of bones that the clip leaves still, so nothing follows through")

    check = TearCheck(target)
    tears = [check.worst(pose) for pose in result.clips]
    worst = max(range(len(tears)), key=lambda number: tears[number][0])
    growth = tears[worst][0] / np.ptp(target.vertices, axis=0).max()
    if growth > _TORN:
        warn(
            f"The skin of {target.label} stretches by {growth:.0%} of its size at the bone '{tears[worst][1]}'"
            f"{_in_clip(worst, len(tears))}. Check that bone's weights, and its partner"
        )
    return result._replace(is_sprung=is_sprung)


def _through_the_skin(
    source: Prepared, clips: Sequence[Pose], target: Prepared, find_match: Callable[[], Match], style: Style
) -> Retargeted:
    assert source.skin
    check_job_size(target.label, max(map(len, clips)), max(len(target.vertices), len(source.vertices)))
    share = 1 / (1 + len(clips))
    with stage(0, share):
        match = find_match()
    weights = source.skin.matrix()
    results = []
    for number, clip in enumerate(clips, 1):
        with stage(number * share, (number + 1) * share):
            frames = [linear_blend_skinning(source.vertices, weights, transforms) for transforms in clip.transforms]
            results.append(retarget_surface(source, frames, target, match, style, skeletal=True))
    return Retargeted(results, tree_of(target), None)


def tree_of(mesh: Prepared) -> Ints:
    """Return the (b,) parents of a rigged mesh's bones, as its skin has them."""
    assert mesh.skeleton and mesh.skin
    return skin_parents(mesh.surface, mesh.skeleton, mesh.skin)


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
    """Put the motion of a surface on the target's own bones. Z is up.

    Parameters
    ----------
    rest : the source at rest, with n vertices.
    poses : its k frames, as a (k, n, 3) array or as meshes.
    target : the mesh that is to move, at rest.
    rigs : the source's `Rig` if bones move it, or else None, and the target's, which has b bones.
    correspondence : a match of the two meshes from `register`. By default they are matched now.
    landmarks : (m, 2) vertex numbers of the source and the target that must match.
    fit : the kind of match, as in `register`.
    strength : a factor on the motion.

    Returns
    -------
    (k, b, 4, 4) world transforms, which take each of the target's bones from rest on each frame.
    """
    source, rigged = prepared_pair(rest, target, rigs)
    if rigged.skeleton is None:
        raise SrnfError(f"{rigged.label} has no rig to animate. Pass rigs=(None, Rig(joints, parents, weights)).")
    frames = checked_poses(poses, source.mesh, rigged.mesh)
    style = Style(strength=checked_factor(strength, "strength"))
    check_bone_count(rigged.label, len(rigged.skeleton), len(frames))
    share = match_progress_share(rest, target, correspondence)
    with stage(0, share):
        match = match_for(source, rigged, correspondence, landmarks, fit)
    with stage(share, 1):
        pose = retarget_surface(source, frames, rigged, match, style, skeletal=source.skeleton is not None)
    return homogeneous(pose.transforms)


def retarget_surface(
    source: Prepared, frames: Sequence[Floats], target: Prepared, match: Match, style: Style, *, skeletal: bool
) -> Pose:
    """Transfer the frames of a surface to the target's skin, and fit the target's bones to that.

    Parameters
    ----------
    source, target, match : any mesh, a rigged one, and their match.
    frames : the source's (n, 3) vertices on each frame.
    style : only its strength counts. The travel stays on the hips.
    skeletal : whether only bones move the source.
    """
    if style.root_motion not in ("as_source", "hips"):
        warn(f"The motion of {source.label} goes to {target.label} through the skin, so its travel stays on the hips.")
    options = Options(strength=style.strength, up=UP, skeletal=skeletal)
    with stage(0, _TRANSFERRING):
        shapes = poses_on(source, frames, target, match, options).shapes
    with stage(_TRANSFERRING, 1):
        return fit_pose(target, shapes)
