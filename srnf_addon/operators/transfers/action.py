"""Transfer, as actions: whatever moves the source moves each target's own bones.

`transfer_action` reads both sides, has the worker retarget each take, and keys the result.
"""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Armature, Object, Operator

from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_bone_count
from ....srnf_core.support.types import Floats, Ints
from ....srnf_core.worker.exchange import Exchange, Shelf
from ....srnf_core.worker.job import Pairing
from ....srnf_core.worker.jobs.action import Acted, Receiver, TransferAction
from ...scene import characters, curves
from ...scene.armatures import bone_actions, bone_pairs, clips, playing, poses
from ...scene.armatures.clips import Clip
from ...scene.armatures.recording import keyed_paths, record_scene
from ...scene.characters import Character
from ...scene.keys.builds import read_build_offsets
from ...scene.objects import bones_of, check_not_tweaked, scene
from ...scene.pairs import Pair
from ...scene.reading import arrays
from ...scene.reading.figures import Layout, Reading, common_carrier, have_same_faces, read_animation, transformed
from ...scene.reading.frames import curve_times, played_frames
from ...scene.reading.skeletons import add_skeleton, read_skeleton
from ...scene.reading.skinning import is_skeletal
from ...scene.results.batch import Batch
from ..job import JobOperator, Steps, Task, quote_names, run_in_worker

_PAIRING_FRAMES = 60  # that say how a skeleton with no mesh stands


class Choices(NamedTuple):
    """The operator's options for this job."""

    actions: Sequence[str] = ()
    all_actions: bool = False
    fit: str = "AUTO"
    root_motion: str = "AS_SOURCE"
    strength: float = 1.0
    contacts: bool = True
    springs: bool = False
    stiffness: float = 0.5


class _Take(NamedTuple):
    """One action to be made."""

    name: str
    times: Floats
    clip: Clip | None  # None for the frames as the scene plays them
    origin: int  # the session's number of the action, or else of the object, that it is made from


class _SourceMotion(NamedTuple):
    layout: Layout | None  # None for an armature with no mesh
    skeleton: Skeleton | None  # None if more than bones move the source
    shelf: Shelf  # the bones' transforms in each take, or else the vertices on each frame


class _Retargeted(NamedTuple):
    target: Character
    rig: Object
    world: Floats  # where the rig stood when it was read
    leading: Ints  # the bones whose transforms count
    result: Acted


def transfer_action(
    operator: JobOperator,
    exchange: Exchange,
    source: Character,
    targets: list[Character],
    frames: list[int],
    choices: Choices,
) -> Steps:
    """Give each target an action for each of the source's chosen clips, or one for these frames."""
    is_its_own = _is_its_own(source, targets)
    takes = _takes(source, choices, frames)
    if is_its_own and source.armature:
        takes = _without_springs(source.armature, takes)
    retargeted = yield from _retarget(operator, exchange, source, targets, frames, takes, choices)
    for target, rig, world, leading, result in retargeted:
        keyable = yield from playing.as_channels(rig, world, result.clips, leading, result.tree)
        yield from _write_actions(operator, target, rig, takes, keyable.clips, is_its_own=is_its_own)
        operator.report_warnings(_obstacles(rig, keyable.overridden))
        route = "through the skin" if result.partners is None else "from bone to bone"
        operator.report({"INFO"}, f"The motion went to '{target.name}' {route}")


def _is_its_own(source: Character, targets: list[Character]) -> bool:
    """Whether the character is its own target, and so only gets springs on its clips."""
    return [target.body for target in targets] == [source.body]


def _takes(source: Character, choices: Choices, frames: list[int]) -> list[_Take]:
    rig = source.armature
    if not (choices.actions or choices.all_actions):
        action = rig.animation_data.action if rig and rig.animation_data else None
        name = action.name if action else source.name
        return [_Take(name, curve_times(frames), None, (action or source.anchor).session_uid)]
    if rig is None:
        raise SrnfError(f"'{source.name}' has no armature, and so no actions. Turn off All Actions, and list none.")
    chosen = [clip for name in choices.actions for clip in clips.clips_named(rig, name)]
    chosen = chosen or clips.clips_of(rig, others=True, cuts=True)
    if not chosen:
        raise SrnfError(f"No action fits the bones of '{rig.name}'. Turn off All Actions to transfer its pose.")
    return [_Take(clip.name, np.array(clip.times), clip, clip.uid) for clip in chosen]


def _without_springs(rig: Object, takes: list[_Take]) -> list[_Take]:
    """A rerun starts from the plain clip again, since chains that already swing would count as driven."""
    playing = next((clip for clip in clips.clips_of(rig, others=False) if clip.is_playing), None)
    plain: dict[tuple[int, str], _Take] = {}
    for take in takes:
        clip = take.clip or playing
        if clip and (earlier := clips.without_springs(rig, clip)) != clip:
            plain[earlier.uid, earlier.part] = _Take(earlier.name, np.array(earlier.times), earlier, earlier.uid)
        else:
            plain.setdefault((take.origin, take.clip.part if take.clip else ""), take)
    return list(plain.values())


def _retarget(
    operator: JobOperator,
    exchange: Exchange,
    source: Character,
    targets: list[Character],
    frames: list[int],
    takes: list[_Take],
    choices: Choices,
) -> Generator[Task | None, Any, list[_Retargeted]]:
    """Read, and run the worker. This keeps the matches and the pairs of bones, and writes nothing else."""
    is_its_own = _is_its_own(source, targets)
    source, targets = source.body, [target.body for target in targets]
    rigs = [_armature(None if is_its_own else source, target) for target in targets]
    if shared := next((rig for rig in rigs if rigs.count(rig) > 1), None):
        raise SrnfError(f"'{shared.name}' moves two of the targets. Select one of them, or turn on Whole Characters.")
    layouts = []
    for target in targets:
        layouts.append((yield from _read_target(target, takes)))
    motion = yield from _read_source(exchange, source, targets, takes, frames, in_place=is_its_own)
    if is_its_own and motion.skeleton is None:
        raise SrnfError(f"More than bones move '{source.name}', so springs cannot follow. Choose one of its actions.")
    worlds, receivers = arrays.world_matrices(rigs), []
    for target, rig, layout in zip(targets, rigs, layouts, strict=True):
        may_need_a_match = motion.layout and not is_its_own
        pairing = Pair(source, target).pairing((motion.layout, layout), choices.fit) if may_need_a_match else Pairing()
        chosen_pairs = bone_pairs.chosen(source.armature, rig) if motion.skeleton else {}
        receivers.append(Receiver(layout.figure, pairing, chosen_pairs, is_its_own))
    job = TransferAction(
        motion.layout.figure if motion.layout else None,
        motion.skeleton,
        (source.armature or source).name,
        motion.shelf,
        receivers,
        cast(Any, choices.root_motion.lower()),
        choices.strength,
        choices.contacts,
        (choices.stiffness, _frame_rate(takes[0])) if choices.springs else None,
    )
    results = yield from run_in_worker(job, source, *targets)

    source_now = motion.layout.again() if motion.layout and not is_its_own else None
    targets = [_target_again(source_now, layout) for layout in layouts]
    retargeted = []
    for target, receiver, world, result in zip(targets, receivers, worlds, results, strict=True):
        rig = _armature(source_now, target)
        for found in result.found:
            operator.store_match(Pair(source_now, target), found)
        if motion.skeleton and result.partners is not None:
            bone_pairs.keep(motion.skeleton, rig, result.partners)
        retargeted.append(_Retargeted(target, rig, world, _leading_bones(receiver, result), result))
    return retargeted


def _frame_rate(take: _Take) -> float:
    """How many of a take's frames are played in a second."""
    step = float(np.median(np.diff(take.times)) / curve_times([1.0])[0]) if len(take.times) > 1 else 1.0
    return scene().render.fps / scene().render.fps_base / step


def _armature(source: Character | None, target: Character) -> Object:
    rig = target.armature
    if rig is None:
        raise SrnfError(
            f"'{target.name}' has no armature to animate. Transfer the source's Rig instead, or its Animation."
        )
    if source and rig == source.armature:
        raise SrnfError(f"'{rig.name}' moves both the source and the target. Pick a target with a rig of its own.")
    if rig.library or (rig.override_library and rig.override_library.is_system_override):
        raise SrnfError(
            f"'{rig.name}' is linked, so an action on it would not be saved. Use Object > Library Override > Make."
        )
    check_not_tweaked(rig, rig.name)
    return rig


def _check_size(character: Character, takes: list[_Take]) -> None:
    check_bone_count(f"'{character.name}'", len(bones_of(character.armature)), sum(len(take.times) for take in takes))


def _read_target(target: Character, takes: list[_Take]) -> Generator[None, None, Layout]:
    _check_size(target, takes)
    reading = Reading(target, subdivided=False, builds=(yield from read_build_offsets(target)))
    yield from add_skeleton(target, reading.layout, reading.readers)
    if reading.layout.figure.skeleton is None:
        raise SrnfError(
            f"No bone of '{target.armature.name}' has weights on '{target.name}'. Give it weights, or transfer a Rig."
        )
    return reading.layout


def _target_again(source: Character | None, layout: Layout) -> Character:
    target = layout.again()
    if tuple(bones_of(_armature(source, target)).keys()) != layout.figure.skeleton.names:
        raise SrnfError(f"The bones of '{target.name}' were edited while the job ran. Run the job again.")
    return target


def _read_source(
    exchange: Exchange,
    source: Character,
    targets: Sequence[Character],
    takes: list[_Take],
    frames: list[int],
    *,
    in_place: bool,
) -> Generator[None, None, _SourceMotion]:
    """Its bones' motion if they alone move it, and otherwise that of its surface.

    Unless the motion stays `in_place`, the source is read as it stands upright, wherever the playhead has it.
    """
    rig, shelf, layout = source.armature, exchange.shelf(), None
    subdivided = not all(have_same_faces(source, target) for target in targets)
    if source.pieces:
        reading = Reading(source, subdivided=subdivided, builds=(yield from read_build_offsets(source)))
        layout = reading.layout
        yield from add_skeleton(source, layout, reading.readers)
        if takes[0].clip and layout.figure.skeleton is None:
            raise SrnfError(f"No bone has weights on '{source.name}'. Give it weights, or pick its armature alone.")
        if layout.figure.skeleton is None or not (takes[0].clip or is_skeletal(source, as_built=True)):
            reading = yield from read_animation(shelf, source, targets, frames, subdivided=subdivided)
            yield from add_skeleton(source, reading.layout, reading.readers)
            return _SourceMotion(reading.layout, None, shelf)
    _check_size(source, takes)
    world = arrays.world_matrix(rig)
    keyed = keyed_paths() if any(take.clip for take in takes) else set()
    place = None
    for take in takes:
        carrier = rig if in_place else common_carrier(source, *targets)
        recording = yield from take.clip.record(rig, keyed) if take.clip else record_scene(rig, frames, carrier)
        if in_place:
            recording = recording._replace(placements=np.broadcast_to(world, recording.placements.shape))
        start = recording.standing_place()
        place = start if place is None else place
        shelf.append(recording.pose(place, start).transforms)
    if layout is None:
        return _SourceMotion(None, read_skeleton(rig, place), shelf)
    if not np.allclose(place, world, rtol=0, atol=1e-5 * np.abs(world).max()):
        layout.figure.points = transformed(place @ np.linalg.pinv(world), layout.figure.points)
        layout.figure.skeleton = read_skeleton(rig, place)
    return _SourceMotion(layout, layout.figure.skeleton, shelf)


def _leading_bones(receiver: Receiver, result: Acted) -> Ints:
    """The deforming bones that have a partner, or all that have weights if the motion went through the skin."""
    if result.partners is None:
        return np.flatnonzero(receiver.figure.skin.weighted_bones())
    is_paired = result.partners >= 0
    is_paired[list(receiver.chosen)] = True
    is_paired |= result.is_sprung
    return np.flatnonzero(is_paired & receiver.figure.skeleton.deforms)


def _write_actions(
    operator: JobOperator,
    target: Character,
    rig: Object,
    takes: list[_Take],
    channels: list[poses.Channels],
    *,
    is_its_own: bool,
) -> Steps:
    """The clip that the source plays, or else the first, is the one that plays afterwards."""
    batch = Batch(target.name)
    origins = {block.session_uid: block for block in (*bpy.data.actions, *bpy.data.objects)}
    piece = target.name if target.is_single_mesh else ""
    made = []
    for take, values in zip(takes, channels, strict=True):
        name = take.name + (clips.WITH_SPRINGS if is_its_own else f" on {target.name}")
        part = (take.clip.part if take.clip else "") + clips.WITH_SPRINGS * is_its_own
        action, slot = yield from poses.new_action(rig, name, values, take.times)
        if take.clip:
            clips.copy_cycles(take.clip, action, slot)
        batch.add_clip(rig, action, slot, origins.get(take.origin), piece, part)
        made.append((action, slot))
    shown = next((number for number, take in enumerate(takes) if take.clip and take.clip.is_playing), 0)
    bone_actions.take_over(rig, *made[shown])
    poses.set_first_frame(rig, channels[shown])
    operator.report_batch(batch)


def _obstacles(rig: Object, overridden: list[str]) -> list[str]:
    """What keeps the new action from being seen."""
    notes = []
    if overridden:
        notes.append(
            f"Constraints or drivers override the new keyframes of {quote_names(overridden)} in '{rig.name}'. "
            "Mute them, or set their influence to 0, to see the action"
        )
    if cast(Armature, rig.data).pose_position == "REST":
        notes.append(f"'{rig.name}' is held in its rest position. Switch it to Pose Position to see the action")
    if any(track.is_solo for track in curves.tracks(rig)):
        notes.append(f"A solo NLA track of '{rig.name}' hides the action. Turn its star off")
    return notes


class SRNF_OT_pair_bones(JobOperator, Operator):
    """Find which of the source's bones each of the target's follows, and drop your changes to that"""

    bl_idname = "srnf.pair_bones"
    bl_label = "Find Pairs"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    def run(self, exchange: Exchange) -> Steps:
        source = characters.find("", "source", bare=True)
        target = characters.find("", "target")
        if source.armature is None:
            raise SrnfError(f"'{source.name}' has no bones to pair. Its motion goes through the skin.")
        is_its_own = _is_its_own(source, [target])
        if pairing := bone_pairs.stored(source.armature, _armature(None if is_its_own else source, target)):
            bone_pairs.reset(pairing)
        first, last = played_frames(source.armature) or (scene().frame_current, scene().frame_current)
        frames = list(range(first, last + 1, 1 + (last - first) // _PAIRING_FRAMES))
        choices = Choices(contacts=False, springs=is_its_own)
        takes = _takes(source, choices, frames)
        (retargeted,) = yield from _retarget(self, exchange, source, [target], frames, takes, choices)
        if retargeted.result.partners is None:
            self.report_warnings(
                [f"The motion goes to '{retargeted.target.name}' through the skin, so no bones are paired"]
            )


CLASSES = (SRNF_OT_pair_bones,)
