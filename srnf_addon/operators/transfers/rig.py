"""Transfer, as a rig: the target gets the source's armature, weights and actions."""

from collections.abc import Generator

import numpy as np
from bpy.types import Object

from ....srnf_core.geometry.measures import sums
from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_bone_count
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.rig import Rigged, TransferRig, TransferWeights
from ...scene import curves
from ...scene.armatures import bindings, bone_actions, bone_moves, fitting
from ...scene.armatures.bone_actions import Clip
from ...scene.armatures.constraints import Refitting
from ...scene.characters import Character
from ...scene.keys.builds import builds
from ...scene.objects import bones_of, modifier_for, view_layer
from ...scene.pairs import Pair
from ...scene.parenting import holding_children
from ...scene.reading import arrays
from ...scene.reading.figures import Reading, add_skeleton, common_carrier, finished, moved, twins
from ...scene.results.batch import Batch
from ..binding import Wearer, name_rig
from ..job import Steps, Working, in_the_worker


def _armature(source: Character) -> Object:
    if source.armature is None:
        raise SrnfError(f"'{source.name}' has no armature to give. If the target has one, transfer an Action instead.")
    return source.armature


def _read(source: Character, target: Character) -> Generator[None, None, Reading]:
    read = Reading(source, subdivided=not twins(source, target), builds=(yield from builds(source)))
    yield from add_skeleton(source, read.layout, read.readers)
    if read.layout.figure.skeleton is None:
        raise SrnfError(
            f"No bone of '{_armature(source).name}' has weights on '{source.name}'. Give it weights, or use Action."
        )
    return read


def _source_again(read: Reading, names: list[str]) -> Character:
    source = read.layout.again()
    if bones_of(_armature(source)).keys() != names:
        raise SrnfError(f"The bones of '{source.name}' were edited while the job ran. Run the job again.")
    return source


def _manner(source: Character, mask: Floats | None) -> bindings.Manner:
    modifier = modifier_for(max(source.pieces, key=arrays.vertex_count), _armature(source))
    return bindings.Manner(bool(modifier and modifier.use_deform_preserve_volume), mask)


def transfer_weights(
    operator: Working, source: Character, target: Character, *, influences: int, overwrite: bool
) -> Steps:
    """Bind a garment that already fits the source to the source's rig."""
    names = bones_of(_armature(source)).keys()
    wearer = yield from Wearer.read(target, overwrite=overwrite)
    read = yield from _read(source, target)
    job = TransferWeights(read.layout.figure, wearer.body.figure, influences)
    skin, garment_skin = yield from in_the_worker(wearer.dressed(job, influences), source, target)

    yield from _bind_to_the_source(operator, _source_again(read, names), wearer, (skin, garment_skin), None)


def _bind_to_the_source(
    operator: Working, source: Character, wearer: Wearer, skins: tuple[Skeleton, Skeleton | None], mask: Floats | None
) -> Steps:
    target, rig = wearer.again(), _armature(source)
    batch = Batch(target.name)
    batch.make_way(target.pieces, rig)
    yield from wearer.bind(rig, *skins, _manner(source, mask), borrowed=True)
    operator.tell_of(batch)
    operator.report({"INFO"}, f"'{target.name}' lies on '{source.name}', so it is bound to '{rig.name}'")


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
    """Fit the source's armature inside the target. A rig that the target has from us is rebuilt in place."""
    source, original = source.body, _armature(source)
    names, world = bones_of(original).keys(), arrays.world_matrix(original)
    wearer = yield from Wearer.read(target, overwrite=overwrite)
    clips = bone_actions.clips_of(original, others=all_actions)
    check_bone_count(f"'{source.name}'", len(names), sum(len(clip.times) for clip in clips))
    body = wearer.body.again()
    read = yield from _read(source, body)
    motions = [(yield from bone_moves.read_moves(original, world, None, [0]))]
    for clip in clips:
        motions.append((yield from bone_moves.read_moves(original, world, clip.again()[1], clip.times)))
    job = TransferRig(
        read.layout.figure,
        wearer.body.figure,
        Pair(source, body).pairing((read.layout, wearer.body), fit),
        moved(world, arrays.column(bones_of(original), "tail_local", np.float32, 3)),
        motions,
        bool(bone_actions.overridden(original, set(names))),
        influences,
        (yield from _mask(read, original)),
    )
    rigged, garment_skin = yield from in_the_worker(wearer.dressed(job, influences), source, target)

    source, target = _source_again(read, names), wearer.again()
    operator.keep(Pair(source, wearer.body.again()), rigged.found)
    if rigged.is_worn:
        yield from _bind_to_the_source(operator, source, wearer, (rigged.skeleton, garment_skin), rigged.mask)
        return
    original, batch, earlier = _armature(source), Batch(target.name), bindings.our_rig(target)
    earlier = None if earlier == original else earlier
    rig = earlier or name_rig(fitting.fitted_copy(original, rigged, target.pieces[0]), target)
    batch.make_way(target.pieces, rig, rebuilt=bool(earlier))
    if earlier:
        with holding_children(rig):
            fitting.assume(rig, original)
            fitting.fit_bones(rig, original, rigged)
    operator.tell(Refitting(rig, original, rigged.place).refit(common_carrier(source, target)))
    yield from wearer.bind(rig, rigged.skeleton, garment_skin, _manner(source, rigged.mask))
    if not earlier:
        bone_moves.write_pose(rig, bone_moves.local_channels(rig, arrays.world_matrix(rig), rigged.clips[0]))
    yield from _write_clips(rig, original, clips, rigged, batch)
    view_layer().update()
    operator.tell_of(batch)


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


def _write_clips(rig: Object, source: Object, clips: list[Clip], rigged: Rigged, batch: Batch) -> Steps:
    world = arrays.world_matrix(rig)
    layers = sum(len(track.strips) for track in curves.heard_tracks(source)) + any(clip.playing for clip in clips)
    for clip, moves in zip(clips, rigged.clips[1:], strict=True):
        original, played = clip.again()
        if original is None:
            continue
        # A layer must leave alone what it does not hold.
        only = bone_actions.keyed_in(rig, played or ()) if layers > 1 else None
        values, name = bone_moves.local_channels(rig, world, moves), f"{original.name} on {rig.name}"
        action, slot = yield from bone_actions.new_action(rig, name, values, np.array(clip.times), only)
        bone_actions.copy_the_rest(played or (), action, slot)
        bone_actions.copy_cycles(clip, action, slot)
        bone_actions.substitute(rig, original, action, slot)
        batch.add_clip(rig, action, slot, original)
        if clip.playing and not (rig.animation_data and rig.animation_data.action):
            curves.play(rig.animation_data, action, slot)
