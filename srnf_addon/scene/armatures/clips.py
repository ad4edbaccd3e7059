"""A source's clips: finding them, reading their poses, and copying how they loop."""

import math
from collections.abc import Generator
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Action, FCurve, FModifierCycles, Object
from mathutils import Matrix

from ....srnf_core.mesh.skeleton import Pose
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Floats
from .. import curves
from ..reading import arrays
from ..reading.frames import curve_times
from ..results import records
from . import poses


class Clip(NamedTuple):
    """One of the source's actions. It holds no reference, so it outlasts an undo."""

    uid: int
    slot_handle: int | None
    times: list[float]  # each whole frame of its range, and the two ends
    is_playing: bool

    @classmethod
    def of(cls, action: Action, slot: curves.Slot, *, is_playing: bool = False) -> "Clip":
        start, end = action.frame_range[:]
        times = sorted({start, *range(math.ceil(start + 0.01), math.ceil(end - 0.01)), end})
        return cls(action.session_uid, slot.handle if slot else None, times, is_playing)

    @property
    def action(self) -> Action | None:
        """None if it was deleted since."""
        return next((action for action in bpy.data.actions if action.session_uid == self.uid), None)

    @property
    def fcurves(self) -> curves.Curves:
        return curves.curves_in(self.action, curves.slot_by_handle(self.action, self.slot_handle)) or ()


def clips_of(rig: Object, *, others: bool) -> list[Clip]:
    """Those that it plays. The `others` are in muted NLA tracks or, if the artist made none, all that fit it."""
    data = rig.animation_data
    playing = data.action if data else None
    slots = {playing: curves.slot_of(data)} if playing else {}
    heard = curves.flatten_strips(strip for track in curves.evaluated_tracks(rig) for strip in track.strips)
    stashed = [strip for strip in curves.strips_of(rig) if strip.action] if others else []
    for strip in (*heard, *stashed):
        if strip.action:
            slots.setdefault(strip.action, curves.slot_of(strip))
    if others and all(records.read(strip.action) for strip in stashed):
        for action in bpy.data.actions:
            for slot in [] if records.read(action) else _fitting_slots(rig, action):
                slots.setdefault(action, slot)
    return [Clip.of(action, slot, is_playing=action == playing) for action, slot in slots.items()]


def clip_named(rig: Object, name: str) -> Clip:
    """One of the rig's own clips, or else any action that fits its bones."""
    action: Action | None = bpy.data.actions.get(name)
    if action is None:
        raise SrnfError(f"There is no action '{name}'. Pick one of the source's own.")
    for clip in clips_of(rig, others=True):
        if clip.uid == action.session_uid:
            return clip
    if slots := _fitting_slots(rig, action):
        return Clip.of(action, slots[0])
    raise SrnfError(f"The action '{name}' does not fit the bones of '{rig.name}'. Pick one of the source's own.")


def _fitting_slots(rig: Object, action: Action) -> list[curves.Slot]:
    """Those that animate some bones, and none that the rig lacks."""
    bones, slots = {bone.path_from_id() for bone in rig.pose.bones}, []
    for slot in getattr(action, "slots", [None]):
        paths = (curve.data_path for curve in curves.curves_in(action, slot) or ())
        animated = {path.partition('"].')[0] + '"]' for path in paths if path.startswith("pose.")}
        if animated and animated <= bones:
            slots.append(slot)
    return slots


def read_pose(rig: Object, world: Floats, clip: Clip) -> Generator[None, None, Pose]:
    """A copy plays the clip from rest, so that neither the rig's pose nor its other clips show through."""
    with arrays.working_copy(rig, ()) as copy:
        curves.stop_playing(copy)
        for bone in copy.pose.bones:
            bone.matrix_basis = Matrix()
        if not poses.has_overrides(copy):
            return (yield from poses.pose_from_curves(copy, world, clip.fcurves, clip.times))
        data = copy.animation_data or copy.animation_data_create()
        data.action_blend_type, data.action_influence = "REPLACE", 1
        curves.assign_action(data, clip.action, curves.slot_by_handle(clip.action, clip.slot_handle))
        frames = np.divide(clip.times, curve_times([1.0])).tolist()
        return (yield from poses.pose_as_played(copy, world, frames, None))


def keyed_channels(rig: Object, clip: Clip) -> set[tuple[str, str]]:
    """The bones and channels that the clip has curves for. The object's travel counts as that of the root bones."""
    paths = {curve.data_path for curve in clip.fcurves}
    travels = not paths.isdisjoint(poses.ALL_CHANNELS)
    return {
        (bone.name, channel)
        for bone in rig.pose.bones
        for channel in poses.ALL_CHANNELS
        if bone.path_from_id(channel) in paths or (travels and bone.parent is None)
    }


def copy_other_curves(clip: Clip, action: Action, slot: curves.Slot) -> None:
    """Copy the curves that move no bone by themselves, such as a switch between FK and IK."""
    copies: curves.Curves = curves.curves_in(action, slot)
    for curve in clip.fcurves:
        if curve.data_path.rpartition(".")[2] not in poses.ALL_CHANNELS:
            curves.copy_curve(curve, copies.new(curve.data_path, index=curve.array_index))


def copy_cycles(clip: Clip, action: Action, slot: curves.Slot) -> None:
    """Each curve of the action goes on past its range as the clip's does: the same curve, or any like one."""
    if clip.action is None:
        return
    action.use_cyclic = clip.action.use_cyclic
    originals = {(curve.data_path, curve.array_index): curve for curve in clip.fcurves}
    # A location may repeat with an offset, which a rotation must not.
    cyclic = sorted(filter(_cycles, originals.values()), key=lambda curve: _cycles(curve)[0].mode_after)
    by_kind = {_is_location(curve): curve for curve in cyclic}
    for curve in curves.curves_in(action, slot) or ():
        like_one = by_kind.get(_is_location(curve), by_kind.get(False))
        model = originals.get((curve.data_path, curve.array_index), like_one)
        if model:
            curve.extrapolation = model.extrapolation
        if model and _cycles(model) and not _cycles(curve):
            curves.copy_fields(_cycles(model)[0], curve.modifiers.new("CYCLES"))


def _is_location(curve: FCurve) -> bool:
    return curve.data_path.endswith("location")


def _cycles(curve: FCurve) -> list[FModifierCycles]:
    return [modifier for modifier in curve.modifiers if isinstance(modifier, FModifierCycles)]
