"""Transfer, as a rig: the target gets the source's armature, weights and actions."""

from collections.abc import Generator
from typing import cast

import numpy as np
from bpy.types import ID, Object

from ....srnf_core.geometry.measures import sums
from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_bone_count
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.rig import Rigged, TransferRig, TransferWeights
from ...scene import curves, pairs, seals
from ...scene.armatures import bindings, bone_actions, bone_moves, fitting
from ...scene.armatures.bone_actions import Clip
from ...scene.armatures.constraints import Refitting
from ...scene.characters import Character
from ...scene.keys import our_keys
from ...scene.keys.builds import as_built, builds
from ...scene.objects import bones_of, modifier_for, view_layer
from ...scene.pairs import Pair
from ...scene.reading import arrays
from ...scene.reading.figures import Layout, Reading, add_skeleton, common_carrier, finished, moved, twins
from ..job import Steps, Working, in_the_worker


def _armature(source: Character) -> Object:
    if source.armature is None:
        raise SrnfError(f"'{source.name}' has no armature to give. If the target has one, transfer an Action instead.")
    return source.armature


def _read(source: Character, target: Character) -> Generator[None, None, tuple[Reading, Layout]]:
    read = Reading(source, subdivided=not twins(source, target), builds=(yield from builds(source)))
    yield from add_skeleton(source, read.layout, read.readers)
    if read.layout.figure.skeleton is None:
        raise SrnfError(
            f"No bone of '{_armature(source).name}' has weights on '{source.name}'. Give it weights, or use Action."
        )
    return read, (yield from as_built(target))


def _again(read: Reading, layout: Layout, names: list[str], *, overwrite: bool) -> tuple[Character, Character]:
    source, target = read.layout.again(), layout.again()
    if bones_of(_armature(source)).keys() != names:
        raise SrnfError(f"The bones of '{source.name}' were edited while the job ran. Run the job again.")
    bindings.check_riggable(target, set(names), overwrite=overwrite)
    return source, target


def _manner(source: Character, mask: Floats | None, *, borrowed: bool) -> bindings.Manner:
    modifier = modifier_for(max(source.pieces, key=arrays.vertex_count), _armature(source))
    return bindings.Manner(borrowed, bool(modifier and modifier.use_deform_preserve_volume), mask)


def transfer_weights(
    operator: Working, source: Character, target: Character, *, influences: int, overwrite: bool
) -> Steps:
    names = bones_of(_armature(source)).keys()
    bindings.check_riggable(target, set(names), overwrite=overwrite)
    read, layout = yield from _read(source, target)
    skeleton = yield from in_the_worker(TransferWeights(read.layout.figure, layout.figure, influences), source, target)

    source, target = _again(read, layout, names, overwrite=overwrite)
    yield from _bind_to_the_wearer(operator, source, target, layout, skeleton, None)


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
    read, layout = yield from _read(source, target)
    motions = [(yield from bone_moves.read_moves(original, world, None, [0]))]
    for clip in clips:
        motions.append((yield from bone_moves.read_moves(original, world, clip.again()[1], clip.times)))
    tails = moved(world, arrays.column(bones_of(original), "tail_local", np.float32, 3))
    constraints = bool(bone_actions.overridden(original, set(names)))
    pairing = Pair(source, target).pairing((read.layout, layout), fit)
    job = TransferRig(
        read.layout.figure,
        layout.figure,
        pairing,
        tails,
        motions,
        constraints,
        influences,
        (yield from _mask(read, original)),
    )
    rigged = yield from in_the_worker(job, source, target)

    source, target = _again(read, layout, names, overwrite=overwrite)
    operator.keep(Pair(source, target), rigged.found)
    if rigged.is_worn:
        yield from _bind_to_the_wearer(operator, source, target, layout, rigged.skeleton, rigged.mask)
        return
    original, manner = _armature(source), _manner(source, rigged.mask, borrowed=False)
    rig = fitting.fitted_copy(original, rigged, target.pieces[0])
    make_way(operator, target, rig)
    refitting = Refitting(rig, original, rigged.place)
    operator.tell(refitting.refit(common_carrier(source, target)))
    yield from bind_all(operator, target, layout, rig, rigged.skeleton, manner)
    yield from _write_clips(rig, clips, rigged)
    view_layer().update()
    seals.seal(rig, *refitting.helpers.values())


def _mask(read: Reading, rig: Object) -> Generator[None, None, Floats | None]:
    """What the vertex groups of the armature's modifiers leave of its effect, if there are any."""
    masks = []
    for reader in read.readers:
        modifier, own = modifier_for(reader.obj, rig), np.ones(len(reader.rest.points))
        if modifier and modifier.vertex_group in reader.obj.vertex_groups:
            weights = yield from arrays.group_weights(reader.obj, modifier.vertex_group)
            if reader.rebuilt:
                with reader.posed() as shown:
                    rows = finished(arrays.memberships(arrays.drawn_mesh(shown)))
                rows = rows[rows[:, 1] == reader.obj.vertex_groups.find(modifier.vertex_group)]
                weights = sums(rows[:, 0].astype(int), rows[:, 2], len(own))
            own = np.abs(modifier.invert_vertex_group - weights)
        masks.append(own)
    return None if all((own == 1).all() for own in masks) else np.concatenate(masks)


def bind_all(
    operator: Working,
    target: Character,
    layout: Layout,
    rig: Object,
    skeleton: Skeleton,
    manner: bindings.Manner | None = None,
) -> Steps:
    manner = manner or bindings.Manner()
    for piece, vertices in zip(target.pieces, layout.split(np.arange(layout.starts[-1])), strict=True):
        own = manner if manner.mask is None else manner._replace(mask=manner.mask[vertices])
        operator.tell((yield from bindings.bind(piece, rig, skeleton.take(vertices), own)))


def _bind_to_the_wearer(
    operator: Working, source: Character, target: Character, layout: Layout, skeleton: Skeleton, mask: Floats | None
) -> Steps:
    rig, manner = _armature(source), _manner(source, mask, borrowed=True)
    make_way(operator, target, None)
    yield from bind_all(operator, target, layout, rig, skeleton, manner)
    operator.report({"INFO"}, f"'{target.name}' lies on '{source.name}', so it is bound to '{rig.name}'")


def make_way(operator: Working, target: Character, rig: Object | None) -> None:
    """An earlier rig of ours goes, and one that the artist has worked on is set aside. A new `rig` takes its name."""
    theirs, earlier = bindings.edited(target.pieces), [piece for piece in target.pieces if bindings.record_of(piece)]
    is_named_by_rig = any(target.root == bindings.rig_of(piece) for piece in earlier)
    name = target.name if is_named_by_rig else f"{target.name} Rig"
    operator.tell(theirs.values())
    for piece in target.pieces:
        operator.tell(our_keys.make_single_user(piece))
    for piece in theirs:
        bindings.disown(piece)
    if is_named_by_rig and rig:
        pairs.hand_over(cast(Object, target.root), rig)
    old, notes = bindings.unbind([piece for piece in earlier if piece not in theirs])
    operator.tell(notes + bindings.discard(old))
    if rig:
        rig.name = cast(ID, rig.data).name = name
        bindings.mark(rig)


def _write_clips(rig: Object, clips: list[Clip], rigged: Rigged) -> Steps:
    world = arrays.world_matrix(rig)
    bone_moves.write_pose(rig, bone_moves.local_channels(rig, world, rigged.clips[0]))
    strips = curves.flattened(strip for track in curves.tracks(rig) for strip in track.strips)
    for clip, moves in zip(clips, rigged.clips[1:], strict=True):
        original, played = clip.again()
        if original is None:
            continue
        # A layer must leave alone what it does not hold.
        only = (
            bone_actions.keyed_in(rig, played or ()) if len(strips) + any(each.playing for each in clips) > 1 else None
        )
        values, name = bone_moves.local_channels(rig, world, moves), f"{original.name} on {rig.name}"
        action, slot = yield from bone_actions.new_action(rig, name, values, np.array(clip.times), only)
        bone_actions.copy_the_rest(played or (), action, slot)
        bone_actions.copy_cycles(clip, action, slot)
        bone_actions.adopt(action, rig.name)
        for player in (layers := [strip for strip in strips if strip.action == original]):
            curves.swap(player, action, slot)
        if clip.playing:
            curves.play(rig.animation_data or rig.animation_data_create(), action, slot)
        if not layers and (len(clips) > 1 or not clip.playing):
            bone_actions.stash(rig, action, slot)
