"""Transfer, as actions: whatever moves the source moves each target's own bones."""

from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Armature, Object, Operator

from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_bone_count
from ....srnf_core.support.types import Floats, Ints
from ....srnf_core.worker.exchange import Exchange, Shelf
from ....srnf_core.worker.job import Pairing
from ....srnf_core.worker.jobs.action import Acted, Bones, Receiver, TransferAction
from ...scene import characters, curves
from ...scene.armatures import bone_actions, bone_moves, bone_pairs, playing
from ...scene.armatures.bone_actions import Clip
from ...scene.characters import Character
from ...scene.keys.builds import builds
from ...scene.objects import bones_of, check_not_tweaked, scene
from ...scene.pairs import Pair
from ...scene.reading import arrays
from ...scene.reading.figures import Layout, Reading, add_skeleton, common_carrier, read_animation, twins
from ...scene.reading.frames import curve_times, played_frames
from ...scene.reading.skinning import is_skeletal
from ...scene.results.batch import Batch
from ..job import Steps, Task, Working, in_the_worker, some_of

if TYPE_CHECKING:
    from ....srnf_core.api.acting import RootMotion

_GLIMPSES = 60  # frames that say how a bare skeleton stands


class Choices(NamedTuple):
    actions: Sequence[str] = ()
    all_actions: bool = False
    fit: str = "AUTO"
    root_motion: str = "AS_SOURCE"
    strength: float = 1.0
    contacts: bool = True


class _Take(NamedTuple):
    """One action to be made."""

    name: str
    times: Floats
    clip: Clip | None  # None for the frames as the scene plays them
    origin: int  # the session's number of the action, or else of the object, that it is made from


class _Read(NamedTuple):
    layout: Layout | None
    bones: Bones | None
    motion: Shelf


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


def _takes(source: Character, chosen: Choices, frames: list[int]) -> list[_Take]:
    rig, names = source.armature, chosen.actions
    if not (names or chosen.all_actions):
        played = rig and rig.animation_data and rig.animation_data.action
        origin = played or source.anchor
        return [_Take(played.name if played else source.name, curve_times(frames), None, origin.session_uid)]
    if rig is None:
        raise SrnfError(f"'{source.name}' has no armature, and so no actions. Turn off All Actions, and list none.")
    clips = [bone_actions.clip_named(rig, name) for name in names] or bone_actions.clips_of(rig, others=True)
    if not clips:
        raise SrnfError(f"No action fits the bones of '{rig.name}'. Turn off All Actions to transfer its pose.")
    return [_Take(cast(bpy.types.Action, clip.again()[0]).name, np.array(clip.times), clip, clip.uid) for clip in clips]


def _read_source(
    exchange: Exchange, source: Character, targets: Sequence[Character], takes: list[_Take], frames: list[int]
) -> Generator[None, None, _Read]:
    rig, motion, subdivided = source.armature, exchange.shelf(), not all(twins(source, each) for each in targets)
    read = Reading(source, subdivided=subdivided, builds=(yield from builds(source))) if source.pieces else None
    if read:
        yield from add_skeleton(source, read.layout, read.readers)
    by_bones = rig and (
        read is None or (read.layout.figure.skeleton and (takes[0].clip or is_skeletal(source, as_built=True)))
    )
    if not (rig and by_bones):
        if takes[0].clip:
            raise SrnfError(f"No bone has weights on '{source.name}'. Give it weights, or pick its armature alone.")
        read = yield from read_animation(motion, source, targets, frames, subdivided=subdivided)
        yield from add_skeleton(source, read.layout, read.readers)
        return _Read(read.layout, None, motion)
    check_bone_count(f"'{source.name}'", len(bones_of(rig)), sum(len(take.times) for take in takes))
    world = arrays.world_matrix(rig)
    for take in takes:
        if take.clip:
            motion.append((yield from bone_actions.moves_in(rig, world, take.clip)))
        else:
            start, moves = yield from bone_moves.watch_moves(rig, frames, common_carrier(source, *targets))
            # The figure was read where it stands now, and its travel counts from the first frame.
            motion.append(bone_moves.carried(moves, start, world))
    return _Read(read.layout if read else None, bone_moves.bones_at_rest(rig, world), motion)


class _Done(NamedTuple):
    target: Character
    rig: Object
    world: Floats
    leading: Ints  # the bones whose moves count
    acted: Acted


def _retargeted(
    operator: Working,
    exchange: Exchange,
    cast_of: tuple[Character, list[Character]],
    frames: list[int],
    takes: list[_Take],
    chosen: Choices,
) -> Generator[Task | None, Any, list[_Done]]:
    """Keeps the matches and the pairs of bones, and writes nothing else."""
    source, targets = cast_of[0].body, [target.body for target in cast_of[1]]
    rigs = [_armature(source, target) for target in targets]
    if twice := next((rig for rig in rigs if rigs.count(rig) > 1), None):
        raise SrnfError(f"'{twice.name}' moves two of the targets. Select one of them, or turn on Whole Characters.")
    reads, names = list[Reading](), [bones_of(rig).keys() for rig in rigs]
    for target in targets:
        reads.append(Reading(target, subdivided=False, builds=(yield from builds(target))))
    for target, rig, own in zip(targets, rigs, reads, strict=True):
        check_bone_count(f"'{target.name}'", len(bones_of(rig)), sum(len(take.times) for take in takes))
        yield from add_skeleton(target, own.layout, own.readers)
        if own.layout.figure.skeleton is None:
            raise SrnfError(
                f"No bone of '{rig.name}' has weights on '{target.name}'. Give it weights, or transfer a Rig."
            )
    layout, bones, motion = yield from _read_source(exchange, source, targets, takes, frames)
    worlds = arrays.world_matrices(rigs)
    receivers = [
        Receiver(
            own.layout.figure,
            bone_moves.bones_at_rest(rig, world),
            Pair(source, own.character).pairing((layout, own.layout), chosen.fit) if layout else Pairing(),
            bone_pairs.chosen(source.armature, rig) if source.armature and bones else {},
        )
        for own, rig, world in zip(reads, rigs, worlds, strict=True)
    ]
    style = cast("RootMotion", chosen.root_motion.lower()), chosen.strength, chosen.contacts
    job = TransferAction(layout.figure if layout else None, bones, motion, receivers, *style)
    skeleton = bone_pairs.skeleton_of(source.armature) if source.armature else None
    results = yield from in_the_worker(job, source, *targets)

    giver, targets = layout.again() if layout else None, [own.layout.again() for own in reads]
    for target, before in zip(targets, names, strict=True):
        if bones_of(_armature(giver, target)).keys() != before:
            raise SrnfError(f"The bones of '{target.name}' were edited while the job ran. Run the job again.")
    done = []
    for target, receiver, world, acted in zip(targets, receivers, worlds, results, strict=True):
        rig, skin = _armature(giver, target), receiver.figure.skeleton
        for found in acted.found if giver else ():
            operator.keep(Pair(cast(Character, giver), target), found)
        if skeleton and acted.partners is not None:
            bone_pairs.keep(skeleton, rig, acted.partners)
        assert skin
        leading = np.unique(skin.bones[skin.weights > 0])
        if acted.partners is not None:
            paired = np.union1d(np.flatnonzero(acted.partners >= 0), list(receiver.chosen)).astype(int)
            leading = paired[arrays.column(bones_of(rig), "use_deform", bool)[paired]]
        done.append(_Done(target, rig, world, leading, acted))
    return done


def transfer_action(
    operator: Working,
    exchange: Exchange,
    source: Character,
    targets: list[Character],
    frames: list[int],
    chosen: Choices,
) -> Steps:
    takes = _takes(source, chosen, frames)
    for target, rig, world, leading, acted in (
        yield from _retargeted(operator, exchange, (source, targets), frames, takes, chosen)
    ):
        played = yield from playing.played(rig, world, acted.clips, leading, acted.tree)
        yield from _write(operator, target, rig, takes, played.clips)
        operator.tell(_obstacles(rig, played.astray))
        operator.report(
            {"INFO"},
            f"The motion went to '{target.name}' "
            + ("through the skin" if acted.partners is None else "from bone to bone"),
        )


class SRNF_OT_pair_bones(Working, Operator):
    """Find which of the source's bones each of the target's follows, and drop your changes to that"""

    bl_idname = "srnf.pair_bones"
    bl_label = "Find Pairs"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    def run(self, exchange: Exchange) -> Steps:
        source, target = (
            characters.find("", "source", bare=True),
            characters.find("", "target"),
        )
        if source.armature is None:
            raise SrnfError(f"'{source.name}' has no bones to pair. Its motion goes through the skin.")
        if pairing := bone_pairs.stored(source.armature, _armature(source, target)):
            bone_pairs.reset(pairing)
        first, last = played_frames(source.armature) or (scene().frame_current,) * 2
        frames = list(range(first, last + 1, 1 + (last - first) // _GLIMPSES))
        takes = _takes(source, Choices(), frames)
        (done,) = yield from _retargeted(self, exchange, (source, [target]), frames, takes, Choices())
        if done.acted.partners is None:
            self.tell([f"The motion goes to '{done.target.name}' through the skin, so no bones are paired"])


def _write(
    operator: Working, target: Character, rig: Object, takes: list[_Take], clips: list[bone_moves.Channels]
) -> Steps:
    """The source's own clip, or else the first, is written last, and so is the one that plays."""
    batch, blocks = Batch(target.name), {block.session_uid: block for block in (*bpy.data.actions, *bpy.data.objects)}
    order = sorted(range(len(takes)), key=lambda number: (bool((clip := takes[number].clip) and clip.playing), -number))
    for number in order:
        take, values = takes[number], clips[number]
        action, slot = yield from bone_actions.new_action(rig, f"{take.name} on {target.name}", values, take.times)
        if take.clip:
            bone_actions.copy_cycles(take.clip, action, slot)
        batch.add_clip(rig, action, slot, blocks.get(take.origin), target.name if target.alone else "")
    bone_actions.take_over(rig, action, slot)
    bone_moves.write_pose(rig, values)
    operator.tell_of(batch)


def _obstacles(rig: Object, held: list[str]) -> list[str]:
    notes = []
    if held:
        notes.append(
            f"Constraints or drivers override the new keyframes of {some_of(held)} in '{rig.name}'. "
            "Mute them, or set their influence to 0, to see the action"
        )
    if cast(Armature, rig.data).pose_position == "REST":
        notes.append(f"'{rig.name}' is held in its rest position. Switch it to Pose Position to see the action")
    if any(track.is_solo for track in curves.tracks(rig)):
        notes.append(f"A solo NLA track of '{rig.name}' hides the action. Turn its star off")
    return notes


CLASSES = (SRNF_OT_pair_bones,)
