"""Transfer, as a rig: the target gets the source's armature, weights and actions."""

from typing import cast

import numpy as np
from bpy.types import ID, Object

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.limits import check_bone_count
from ...srnf_core.worker.jobs.rig import Rigged, TransferRig
from ..scene import curves, pairs, seals
from ..scene.armatures import bindings, bone_actions, bone_moves, fitting
from ..scene.armatures.bone_actions import Clip
from ..scene.characters import Character
from ..scene.keys import our_keys
from ..scene.objects import bones_of, view_layer
from ..scene.pairs import Pair
from ..scene.reading import arrays
from ..scene.reading.figures import Layout, Reading, add_skeleton, moved, twins
from .job import Steps, Working, in_the_worker


def _armature(source: Character) -> Object:
    if source.armature is None:
        raise SrnfError(f"'{source.name}' has no armature to give. If the target has one, transfer an Action instead.")
    return source.armature


def transfer_rig(
    operator: Working,
    source: Character,
    target: Character,
    *,
    fit: str,
    influences: int,
    all_actions: bool,
    overwrite: bool,
) -> Steps:
    original = _armature(source)
    names, world = bones_of(original).keys(), arrays.world_matrix(original)
    bindings.check_riggable(target, set(names), overwrite=overwrite)
    clips = bone_actions.clips_of(original, others=all_actions)
    check_bone_count(f"'{source.name}'", len(names), sum(len(clip.times) for clip in clips))
    read, layout = Reading(source, subdivided=not twins(source, target)), Layout.of_bases(target)
    yield from add_skeleton(source, read.layout, read.readers)
    if read.layout.figure.skeleton is None:
        raise SrnfError(
            f"No bone of '{original.name}' has weights on '{source.name}'. Give it weights, or transfer an Action."
        )
    motions = [(yield from bone_moves.read_moves(original, world, None, [0]))]
    for clip in clips:
        motions.append((yield from bone_moves.read_moves(original, world, clip.again()[1], clip.times)))
    tails = moved(world, arrays.column(bones_of(original), "tail_local", np.float32, 3))
    constraints = bool(bone_actions.overridden(original, set(names)))
    pairing = Pair(source, target).pairing((read.layout, layout), fit)
    job = TransferRig(read.layout.figure, layout.figure, pairing, tails, motions, constraints, influences)
    rigged = yield from in_the_worker(job, source, target)

    source, target = read.layout.again(), layout.again()
    if bones_of(original := _armature(source)).keys() != names:
        raise SrnfError(f"The bones of '{source.name}' were edited while the job ran. Run the job again.")
    bindings.check_riggable(target, set(names), overwrite=overwrite)
    rig = fitting.fitted_copy(original, rigged, target.pieces[0])
    operator.keep(Pair(source, target), rigged.found)
    name = _make_way(operator, target, rig)
    rig.name = cast(ID, rig.data).name = name
    bindings.mark(rig)
    for piece, vertices in zip(target.pieces, layout.split(np.arange(layout.starts[-1])), strict=True):
        operator.tell((yield from bindings.bind(piece, rig, rigged.skeleton.take(vertices))))
    yield from _write_clips(rig, clips, rigged)
    view_layer().update()
    seals.seal(rig)


def _make_way(operator: Working, target: Character, rig: Object) -> str:
    """An earlier rig of ours goes, and one that the artist has worked on is set aside. Returns the new one's name."""
    theirs, earlier = bindings.edited(target.pieces), [piece for piece in target.pieces if bindings.record_of(piece)]
    is_named_by_rig = any(target.root == bindings.rig_of(piece) for piece in earlier)
    name = target.name if is_named_by_rig else f"{target.name} Rig"
    operator.tell(theirs.values())
    for piece in target.pieces:
        operator.tell(our_keys.make_single_user(piece))
    for piece in theirs:
        bindings.disown(piece)
    if is_named_by_rig:
        pairs.hand_over(cast(Object, target.root), rig)
    old, notes = bindings.unbind([piece for piece in earlier if piece not in theirs])
    operator.tell(notes + bindings.discard(old))
    return name


def _write_clips(rig: Object, clips: list[Clip], rigged: Rigged) -> Steps:
    world = arrays.world_matrix(rig)
    bone_moves.write_pose(rig, bone_moves.local_channels(rig, world, rigged.clips[0]))
    for clip, moves in zip(clips, rigged.clips[1:], strict=True):
        original, played = clip.again()
        if original is None:
            continue
        action, slot = yield from bone_actions.new_action(
            rig, f"{original.name} on {rig.name}", bone_moves.local_channels(rig, world, moves), np.array(clip.times)
        )
        bone_actions.copy_the_rest(played or (), action, slot)
        bone_actions.adopt(action, rig.name)
        if clip.playing:
            curves.play(rig.animation_data or rig.animation_data_create(), action, slot)
        if len(clips) > 1 or not clip.playing:
            bone_actions.stash(rig, action, slot)
