"""A character's own clips, under their sources' names, with what its shape keys do in each."""

import math
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import bpy
import numpy as np
from bpy.types import Action, Object

from ....srnf_core.support.types import Floats, Ints
from .. import curves
from ..armatures import clips, poses
from ..armatures.clips import Clip
from ..armatures.recording import Recording, keyed_paths
from ..keys import our_keys
from ..looks import arrivals
from ..objects import custom_properties, key_block, shape_keys, view_layer
from ..reading import arrays
from ..reading.frames import played_frames, preserve_frame, step_through_frames
from ..reading.skeletons import rest_matrices
from ..results import records
from .cast import Cast

_SLIDER_FRAMES = 25


@dataclass
class Take:
    """One clip of the file, with a sample on each whole frame."""

    name: str
    frame_count: int
    motions: dict[int, Floats] = field(default_factory=dict)  # the `Pose.transforms` of each body that moves
    keys: dict[int, Floats] = field(default_factory=dict)  # (frames, keys) for each of the cast's pieces that has any
    shown: Ints | None = None  # (frames,) which body shows, if that is not always the first


def read_takes(cast: Cast) -> Generator[None, None, list[Take]]:
    """Record each clip of the armature, each clip that only keys have, and what the keys do in the scene."""
    rig = cast.rigs[0]
    takes = []
    key_clips = _key_clips(cast)
    keyed = keyed_paths()
    for clip in _own_clips(rig) if rig else ():
        assert rig and clip.action
        times = _whole_frames(clip.times[0], clip.times[-1])
        recording = yield from clip._replace(times=times).record(rig, keyed)
        motion = recording.pose(arrays.world_matrix(rig), recording.standing_place()).transforms
        tracks = {track.name for track in curves.tracks(rig) for strip in track.strips if strip.action == clip.action}
        found = [name for name, played in key_clips.items() if name in tracks or clip.action in _actions_in(played)]
        keys = _key_values(cast, key_clips.pop(found[0]), times) if found else {}
        takes.append(Take(_name_of(clips.without_springs(rig, clip)), len(times), {0: motion}, keys))
    for name, played in key_clips.items():
        ends = [end for action in _actions_in(played) for end in action.frame_range[:]]
        times = _whole_frames(min(ends), max(ends))
        if (keys := _key_values(cast, played, times)) and any(np.ptp(values, axis=0).any() for values in keys.values()):
            takes.append(Take(name, len(times), keys=keys))
    if timeline := (yield from _timeline(cast, rig)):
        takes.insert(0, timeline)
    for number, take in enumerate(takes):
        earlier = {other.name for other in takes[:number]}
        names = (take.name, *(f"{take.name} {count}" for count in range(2, number + 3)))
        take.name = next(name for name in names if name not in earlier)
    return takes


def resting_values(piece: Object) -> Floats:
    """Return the values of a piece's keys where no clip sets them. A morph is then at its start."""
    kinds = our_keys.kinds_of(piece)
    is_off = [key.mute or kinds.get(key.name) in ("morph", "animation") for key in shape_keys(piece)]
    return np.where(is_off, 0.0, [key.value for key in shape_keys(piece)])


def _whole_frames(start: float, end: float) -> list[float]:
    """The last step may be cut short by the end, so that a loop still closes. A still pose lasts one frame."""
    return [min(start + step, end) for step in range(max(math.ceil(end - start - 0.01), 1) + 1)]


def _own_clips(rig: Object) -> list[Clip]:
    """An action that merely fits the rig is its own only if no other armature has a claim on it."""
    played = curves.actions_of(rig)
    made = [record for action in played for record in records.read(action)]
    displaced = {record.before.get("action") for record in made}
    claimed = {record.origin for record in made} - displaced
    for other in (obj for obj in bpy.data.objects if obj.type == "ARMATURE" and obj != rig):
        is_a_copy = records.find(other, "rig", added=True) or records.find(other, "morph", added=True)
        claimed |= curves.actions_of(other)
        if not is_a_copy:
            fitting = filter(None, (clip.action for clip in clips.clips_of(other, others=True)))
            claimed |= {action for action in fitting if not action.name.startswith(f"{rig.name}|")} - displaced
    if records.added_as(rig, "rig"):
        claimed |= {action for action in bpy.data.actions if not action.use_fake_user}
    found = clips.clips_of(rig, others=True, cuts=True)
    own = [clip for clip in found if clip.action in played or clip.action not in claimed]
    # A clip with springs takes the place of the one that it was made from.
    outdated = {(plain.uid, plain.part) for clip in own if (plain := clips.without_springs(rig, clip)) != clip}
    return [clip for clip in own if (clip.uid, clip.part) not in outdated]


def _name_of(clip: Clip) -> str:
    """Without what our jobs and Blender's importers have added to it, since engines read the end of a name."""
    action = clip.action
    assert action
    if clip.part:
        return clip.name
    record = records.find(action, "action", added=True)
    if record and action.name == record.name:
        if record.part or not isinstance(record.origin, Action):
            return action.name.rpartition(" on ")[0] or action.name
        action = record.origin
        if records.find(action, "action", added=True):
            return _name_of(Clip.of(action, None, (0, 0), "", is_playing=False))
    for rig in (obj for obj in bpy.data.objects if obj.type == "ARMATURE"):
        for track in curves.tracks(rig):
            if action.name.startswith(f"{track.name}_") and any(strip.action == action for strip in track.strips):
                return track.name
        if action.name.startswith(f"{rig.name}|"):
            return action.name.removeprefix(f"{rig.name}|")
    return action.name


_Played = dict[int, tuple[Action, curves.Slot]]  # for some of the cast's pieces


def _actions_in(played: _Played) -> set[Action]:
    return {action for action, _ in played.values()}


def _key_clips(cast: Cast) -> dict[str, _Played]:
    """The actions that the pieces' keys have on stashed tracks, by the tracks' names, or share with the armature."""
    rig = cast.rigs[0]
    found: dict[str, _Played] = {}
    for number, piece in enumerate(cast.bodies[0].pieces):
        block = key_block(piece)
        if block is None or block.animation_data is None:
            continue
        for track in curves.tracks(block):
            if track.mute and len(track.strips) == 1 and (action := track.strips[0].action):
                found.setdefault(track.name, {})[number] = action, curves.slot_of(track.strips[0])
        action = block.animation_data.action
        is_stashed = any(number in played and played[number][0] == action for played in found.values())
        if rig and action in curves.actions_of(rig) and not is_stashed:
            found.setdefault(action.name, {})[number] = action, curves.slot_of(block.animation_data)
    return found


def _key_values(cast: Cast, played: _Played, times: list[float]) -> dict[int, Floats]:
    values = {}
    for number, (action, slot) in played.items():
        piece = cast.pieces[number]
        by_path = {curve.data_path: curve for curve in curves.curves_in(action, slot) or () if not curve.mute}
        values[number] = np.tile(resting_values(piece), (len(times), 1))
        for column, key in enumerate(shape_keys(piece)):
            if not key.mute and (curve := by_path.get(key.path_from_id("value"))):
                values[number][:, column] = [curve.evaluate(time) for time in times]
    return values


def _timeline_frames(cast: Cast, rig: Object | None) -> list[int]:
    """The frames on which keys play that belong to no clip."""
    spans: list[int] = []
    for piece in cast.pieces:
        block = key_block(piece)
        if block is None or not any(map(curves.is_keyframed, shape_keys(piece))):
            continue
        of_clips = {strip.action for track in curves.tracks(block) if track.mute for strip in track.strips}
        of_clips |= curves.actions_of(rig) if rig else set()
        is_morph = "morph" in our_keys.kinds_of(piece).values()
        if is_morph or curves.evaluated_tracks(block) or block.animation_data.action not in of_clips:
            spans += played_frames(block) or ()
    anchor = cast.bodies[0].anchor
    if any(curve.data_path == our_keys.SLIDER_PATH for curve in curves.played_curves(anchor)):
        spans += played_frames(anchor) or ()
    return list(range(min(spans), max(spans) + 1)) if spans else []


@contextmanager
def _sliding(holder: Object) -> Iterator[Iterator[int]]:
    """Give an iterator that moves the morph's slider from 0 to 1, and put the slider back afterwards."""

    def move(value: float) -> None:
        holder[our_keys.SLIDER] = value
        holder.update_tag()
        view_layer().update()

    def steps() -> Iterator[int]:
        for number, value in enumerate(np.linspace(0, 1, _SLIDER_FRAMES).tolist()):
            move(value)
            yield number

    before = holder[our_keys.SLIDER]
    try:
        yield steps()
    finally:
        move(before)


def _timeline(cast: Cast, rig: Object | None) -> Generator[None, None, Take | None]:
    """A morph, or any other animation of keys, with all that the bodies do meanwhile."""
    anchor = cast.bodies[0].anchor
    frames = _timeline_frames(cast, rig)
    is_keyed = any(curve.data_path == our_keys.SLIDER_PATH for curve in curves.played_curves(anchor))
    by_slider = our_keys.SLIDER in custom_properties(anchor) and not is_keyed
    if not (frames or by_slider):
        return None
    holders = [rig or anchor for rig in cast.rigs]
    worlds = arrays.world_matrices(holders)
    keyed = {number: shape_keys(piece) for number, piece in enumerate(cast.pieces) if shape_keys(piece)}
    placements, transforms, values, progress = [], [], [], []
    with preserve_frame(), ExitStack() as stack:
        shown = [stack.enter_context(arrays.visible([rig]))[0] if rig else anchor for rig in cast.rigs]
        readers = [poses.transform_reader(obj) if rig else None for obj, rig in zip(shown, cast.rigs, strict=True)]
        for _ in stack.enter_context(_sliding(anchor)) if by_slider else step_through_frames(frames):
            placements.append(arrays.world_matrices(shown))
            transforms.append([read() if read else np.eye(4)[None] for read in readers])
            values.append({number: [key.value * (not key.mute) for key in keys] for number, keys in keyed.items()})
            progress.append(arrivals.progress_of(cast.controller) if cast.controller else 0)
            yield

    is_morph = any("morph" in our_keys.kinds_of(piece).values() for piece in cast.pieces)
    take = Take("Morph" if is_morph else "Animation", len(values))
    take.keys = {number: np.array([frame[number] for frame in values]) for number in keyed}
    take.shown = np.floor(np.add(progress, 0.5)).astype(int).clip(0, len(cast.bodies) - 1)
    for number, (own_rig, world) in enumerate(zip(cast.rigs, worlds, strict=True)):
        rest = rest_matrices(own_rig) if own_rig else np.eye(4)[None]
        recording = Recording(np.array(placements)[:, number], np.array([frame[number] for frame in transforms]), rest)
        take.motions[number] = recording.pose(world, world).transforms
    return take
