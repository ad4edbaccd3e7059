"""Transfer, as a rig or as weights: the target gets the source's armature, or is bound to it."""

from collections.abc import Generator

import numpy as np
from bpy.types import Object

from ....srnf_core.mesh.skeleton import Pose, SkinWeights
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_bone_count
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.rig import Rigged, TransferRig, TransferWeights
from ...scene import curves
from ...scene.armatures import bindings, bone_actions, clips, fitting, poses
from ...scene.armatures.bindings import ModifierSettings
from ...scene.armatures.clips import Clip
from ...scene.armatures.constraints import Refitting
from ...scene.armatures.recording import record_action
from ...scene.characters import Character
from ...scene.keys.builds import read_build_offsets
from ...scene.objects import bones_of, modifier_for, view_layer
from ...scene.pairs import Pair
from ...scene.parenting import holding_children
from ...scene.reading import arrays
from ...scene.reading.figures import Reading, common_carrier, have_same_faces
from ...scene.reading.skeletons import add_skeleton, read_memberships
from ...scene.results.batch import Batch
from ..job import JobOperator, Steps, run_in_worker
from ..rigging.binding import Wearer, name_rig


def transfer_weights(
    operator: JobOperator, source: Character, target: Character, *, influences: int, overwrite: bool
) -> Steps:
    """Bind a garment that already fits the source to the source's rig."""
    _armature(source)
    wearer = yield from Wearer.read(target, overwrite=overwrite)
    reading = yield from _read_source(source, target)
    job = TransferWeights(reading.layout.figure, wearer.body.figure, influences)
    skin, garment_skin = yield from run_in_worker(wearer.dressed(job, influences), source, target)

    yield from _bind_to_the_source(operator, _source_again(reading), wearer, skin, garment_skin, None)


def transfer_rig(
    operator: JobOperator,
    source: Character,
    target: Character,
    *,
    fit: str,
    influences: int,
    all_actions: bool,
    overwrite: bool,
) -> Steps:
    """Fit the source's armature inside the target, with weights and copies of its actions."""
    source = source.body
    original = _armature(source)
    wearer = yield from Wearer.read(target, overwrite=overwrite)
    source_clips = clips.clips_of(original, others=all_actions)
    check_bone_count(f"'{source.name}'", len(bones_of(original)), sum(len(clip.times) for clip in source_clips))
    body = wearer.body.again()
    reading = yield from _read_source(source, body)
    job = TransferRig(
        reading.layout.figure,
        wearer.body.figure,
        Pair(source, body).pairing((reading.layout, wearer.body), fit),
        (yield from _read_poses(original, source_clips)),
        poses.has_overrides(original),
        influences,
        (yield from _read_mask(reading, original)),
    )
    rigged, garment_skin = yield from run_in_worker(wearer.dressed(job, influences), source, target)

    source, target = _source_again(reading), wearer.again()
    operator.store_match(Pair(source, wearer.body.again()), rigged.found)
    if rigged.is_worn:
        yield from _bind_to_the_source(operator, source, wearer, rigged.skin, garment_skin, rigged.mask)
        return
    original, batch = _armature(source), Batch(target.name)
    rig = _fitted_rig(original, target, rigged, batch)
    operator.report_warnings(Refitting(rig, original, rigged.place).refit(common_carrier(source, target)))
    yield from wearer.bind(rig, rigged.skeleton.names, rigged.skin, garment_skin, _settings(source, rigged.mask))
    yield from _write_clips(rig, original, source_clips, rigged.clips[1:], batch)
    batch.take_off_orphaned_clips(rig)
    view_layer().update()
    operator.report_batch(batch)


def _armature(source: Character) -> Object:
    if source.armature is None:
        raise SrnfError(f"'{source.name}' has no armature to give. If the target has one, transfer an Action instead.")
    return source.armature


def _read_source(source: Character, target: Character) -> Generator[None, None, Reading]:
    reading = Reading(
        source, subdivided=not have_same_faces(source, target), builds=(yield from read_build_offsets(source))
    )
    yield from add_skeleton(source, reading.layout, reading.readers)
    if reading.layout.figure.skeleton is None:
        raise SrnfError(
            f"No bone of '{_armature(source).name}' has weights on '{source.name}'. Give it weights, or use Action."
        )
    return reading


def _source_again(reading: Reading) -> Character:
    source = reading.layout.again()
    if tuple(bones_of(_armature(source)).keys()) != reading.layout.figure.skeleton.names:
        raise SrnfError(f"The bones of '{source.name}' were edited while the job ran. Run the job again.")
    return source


def _read_poses(rig: Object, source_clips: list[Clip]) -> Generator[None, None, list[Pose]]:
    """The pose in which it stands now, and then each clip."""
    world = arrays.world_matrix(rig)
    read = [(yield from record_action(rig, None, None, [0], keyed=None)).pose(world)]
    for clip in source_clips:
        read.append((yield from clip.record(rig, keyed=None)).pose(world))
    return read


def _read_mask(reading: Reading, rig: Object) -> Generator[None, None, Floats | None]:
    """How far the rig moves each vertex, if a vertex group limits any of its modifiers."""
    masks = []
    for reader in reading.readers:
        modifier, groups = modifier_for(reader.obj, rig), reader.obj.vertex_groups
        mask: Floats = np.ones(len(reader.rest.points))
        if modifier and modifier.vertex_group in groups:
            rows = yield from read_memberships(reader.obj, reader)
            rows = rows[rows[:, 1] == groups.find(modifier.vertex_group)]
            weights = np.bincount(rows[:, 0].astype(int), rows[:, 2], len(mask)).astype(float)
            mask = 1 - weights if modifier.invert_vertex_group else weights
        masks.append(mask)
    joined = np.concatenate(masks)
    return None if (joined == 1).all() else joined


def _settings(source: Character, mask: Floats | None) -> ModifierSettings:
    modifier = modifier_for(max(source.pieces, key=arrays.vertex_count), _armature(source))
    return ModifierSettings(bool(modifier and modifier.use_deform_preserve_volume), mask)


def _bind_to_the_source(
    operator: JobOperator,
    source: Character,
    wearer: Wearer,
    skin: SkinWeights,
    garment_skin: SkinWeights | None,
    mask: Floats | None,
) -> Steps:
    target, rig = wearer.again(), _armature(source)
    batch = Batch(target.name)
    batch.make_way(target.pieces, rig)
    yield from wearer.bind(rig, bones_of(rig).keys(), skin, garment_skin, _settings(source, mask), borrowed=True)
    operator.report_batch(batch)
    operator.report({"INFO"}, f"'{target.name}' lies on '{source.name}', so it is bound to '{rig.name}'")


def _fitted_rig(original: Object, target: Character, rigged: Rigged, batch: Batch) -> Object:
    """The rig that the target has from us, rebuilt in place; or else a new one, posed as the source's is."""
    rig = bindings.our_rig(target)
    if rig and rig != original:
        batch.make_way(target.pieces, rig, rebuilt=True)
        with holding_children(rig):
            fitting.assume(rig, original)
            fitting.fit_bones(rig, rigged.skeleton, rigged.place)
        return rig
    rig = name_rig(fitting.fitted_copy(original, rigged.skeleton, rigged.place, target.pieces), target)
    batch.make_way(target.pieces, rig)
    # A source at rest leaves the target at its own rest, although the two may hold their arms differently.
    is_posed = any(not np.allclose(np.array(bone.matrix_basis), np.eye(4), atol=1e-4) for bone in original.pose.bones)
    poses.set_first_frame(rig, poses.channels_of(rig, arrays.world_matrix(rig), rigged.clips[0]) if is_posed else {})
    return rig


def _write_clips(rig: Object, source: Object, source_clips: list[Clip], fitted: list[Pose], batch: Batch) -> Steps:
    world = arrays.world_matrix(rig)
    layers = sum(len(track.strips) for track in curves.evaluated_tracks(source))
    layers += any(clip.is_playing for clip in source_clips)
    for clip, pose in zip(source_clips, fitted, strict=True):
        original = clip.action
        if original is None:
            continue
        # A layer must leave alone what it does not hold.
        only = clips.keyed_channels(rig, clip) if layers > 1 else None
        channels = poses.channels_of(rig, world, pose)
        name = f"{original.name} on {rig.name}"
        action, slot = yield from poses.new_action(rig, name, channels, np.array(clip.times), only)
        clips.copy_other_curves(clip, action, slot)
        clips.copy_cycles(clip, action, slot)
        bone_actions.substitute(rig, original, action, slot)
        batch.add_clip(rig, action, slot, original)
        if clip.is_playing and not rig.animation_data.action:
            curves.assign_action(rig.animation_data, action, slot)
