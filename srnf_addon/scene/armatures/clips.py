"""A source's clips: finding them, and copying how they loop."""

import math
from collections.abc import Container, Generator, Iterable
from typing import NamedTuple

import bpy
import numpy as np
from bpy.types import Action, FCurve, FModifierCycles, Object

from ....srnf_core.support.errors import SrnfError
from .. import curves
from ..results import records
from . import poses
from .recording import Recording, record_action

WITH_SPRINGS = " with Springs"  # ends the name, and the record's part, of a rig's own clip that was given springs


class Clip(NamedTuple):
    """One slot of an action, or a strip's cut of it. It holds no reference, so it outlasts an undo."""

    name: str
    uid: int
    slot_handle: int | None
    times: list[float]  # each whole frame of its range, and the two ends
    is_playing: bool
    part: str  # what tells it from the action's other clips; empty if it is the only one

    @classmethod
    def of(cls, action: Action, slot: curves.Slot, span: Iterable[float], part: str, *, is_playing: bool) -> "Clip":
        start, end = span
        times = sorted({start, *range(math.ceil(start + 0.01), math.ceil(end - 0.01)), end})
        name = f"{action.name} {part}" if part and part != action.name else action.name
        return cls(name, action.session_uid, slot.handle if slot else None, times, is_playing, part)

    @property
    def action(self) -> Action | None:
        """None if it was deleted since."""
        return next((action for action in bpy.data.actions if action.session_uid == self.uid), None)

    @property
    def slot(self) -> curves.Slot:
        return curves.slot_by_handle(self.action, self.slot_handle)

    @property
    def fcurves(self) -> curves.Curves:
        return curves.curves_in(self.action, self.slot) or ()

    def record(self, rig: Object, keyed: Container[str] | None) -> Generator[None, None, Recording]:
        """Play it alone, as `record_action` does."""
        return record_action(rig, self.action, self.slot, self.times, keyed)


def clips_of(rig: Object, *, others: bool, cuts: bool = False) -> list[Clip]:
    """Those that it plays. The `others` are in muted NLA tracks or, if the artist made none, all that fit it.

    With `cuts`, each slot that fits the rig is a clip, and so is each of several strips that cut one action.
    """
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
    if cuts:
        return [clip for action, slot in slots.items() for clip in _clips_in(rig, action, slot)]
    return [
        Clip.of(action, slot, action.frame_range[:], "", is_playing=action == playing) for action, slot in slots.items()
    ]


def clips_named(rig: Object, name: str) -> list[Clip]:
    """Those in one of the rig's own actions, or else in any action that fits its bones."""
    action: Action | None = bpy.data.actions.get(name)
    if action is None:
        raise SrnfError(f"There is no action '{name}'. Pick one of the source's own.")
    slots = [curves.slot_of(player) for player in curves.players_of(rig) if player.action == action]
    if slots := slots or _fitting_slots(rig, action):
        return _clips_in(rig, action, slots[0])
    raise SrnfError(f"The action '{name}' does not fit the bones of '{rig.name}'. Pick one of the source's own.")


def without_springs(rig: Object, clip: Clip) -> Clip:
    """Return the rig's own clip to which springs were added to make this one, or else this one."""
    record = records.find(clip.action, "action", added=True)
    if not (record and record.part.endswith(WITH_SPRINGS) and isinstance(record.origin, Action)):
        return clip
    plain = clips_named(rig, record.origin.name) if _fitting_slots(rig, record.origin) else []
    found = next((each for each in plain if each.part + WITH_SPRINGS == record.part), clip)
    return found._replace(is_playing=clip.is_playing)


def _clips_in(rig: Object, action: Action, first_slot: curves.Slot) -> list[Clip]:
    """A slot that another armature plays is that one's."""
    data = rig.animation_data
    others = [
        player for obj in bpy.data.objects if obj.type == "ARMATURE" and obj != rig for player in curves.players_of(obj)
    ]
    taken = [curves.slot_of(player) for player in others if player.action == action] if first_slot else []
    slots = [first_slot, *(slot for slot in _fitting_slots(rig, action) if slot != first_slot and slot not in taken)]
    found = []
    for slot in slots:
        is_playing = bool(data and data.action == action and curves.slot_of(data) == slot)
        strips = [strip for strip in curves.strips_of(rig) if strip.action == action and curves.slot_of(strip) == slot]
        spans = {(strip.action_frame_start, strip.action_frame_end): strip.name for strip in strips}
        if len(spans) > 1:
            cuts = [Clip.of(action, slot, span, name, is_playing=False) for span, name in spans.items()]
            found += [clip._replace(name=clip.part) for clip in cuts]
        elif len(slots) > 1:
            ranges = [curve.range()[:] for curve in curves.curves_in(action, slot) or () if curve.keyframe_points]
            span = action.frame_range[:] if action.use_frame_range or not ranges else (np.min(ranges), np.max(ranges))
            found.append(Clip.of(action, slot, span, slot.name_display, is_playing=is_playing))
        else:
            found.append(Clip.of(action, slot, action.frame_range[:], "", is_playing=is_playing))
    return found


def _fitting_slots(rig: Object, action: Action) -> list[curves.Slot]:
    """Those that animate some bones, and none that the rig lacks."""
    bones, slots = {bone.path_from_id() for bone in rig.pose.bones}, []
    for slot in getattr(action, "slots", [None]):
        paths = (curve.data_path for curve in curves.curves_in(action, slot) or ())
        animated = {path.partition('"].')[0] + '"]' for path in paths if path.startswith("pose.")}
        if animated and animated <= bones:
            slots.append(slot)
    return slots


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
