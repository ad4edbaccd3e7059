"""The actions that we give armatures, and the way back to what they played before."""

import json
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import bpy
from bpy.types import ID, Action, FCurve, NlaTrack, Object

from .. import curves
from ..objects import bones_of, real_users
from ..results import bin, records
from ..results.records import Share
from .poses import ALL_CHANNELS


def stash(rig: Object, action: Action, slot: curves.Slot) -> NlaTrack:
    """Put it on a muted NLA track, where exporters find it. That also says which rig it was made for."""
    track = (rig.animation_data or rig.animation_data_create()).nla_tracks.new()
    track.name, track.mute = action.name, True
    curves.assign_action(track.strips.new(action.name, int(action.frame_range[0]), action), action, slot)
    return track


def _tracks_with(rig: Object, action: Action) -> list[NlaTrack]:
    tracks = curves.tracks(rig)
    return [track for track in tracks if any(strip.action == action for strip in curves.flatten_strips(track.strips))]


def _our_track(rig: Object, clip: Share[Action]) -> NlaTrack | None:
    """The one that `stash` made, unless the artist has put it to use."""
    for track in _tracks_with(rig, clip.block):
        if track.name == clip.record.track and track.mute and len(track.strips) == 1:
            return track
    return None


def artists_track(rig: Object, clip: Share[Action]) -> NlaTrack | None:
    return next((track for track in _tracks_with(rig, clip.block) if track != _our_track(rig, clip)), None)


def clips_made_for(rig: Object) -> list[Share[Action]]:
    """One that the artist has duplicated, or has borrowed from another rig, is none of them."""
    players, found = curves.players_of(rig), []
    actions = Counter(player.action for player in players)
    stashed = {(track.name, strip.action) for track in curves.tracks(rig) for strip in track.strips}
    for action, uses in actions.items():
        record = None if action.library else records.find(action, "action", added=True)
        if record is None:
            continue
        is_duplicate = action.name != record.name and record.name in bpy.data.actions
        if (record.track, action) in stashed or (real_users(action) <= uses and not is_duplicate):
            found.append(Share(action, record, rig))
    return found


def clip_from(rig: Object, origin: ID | None, part: str) -> Share[Action] | None:
    """The clip that an earlier job made for this rig from the same source."""
    clips = (
        clip for clip in clips_made_for(rig) if origin and (clip.record.origin, clip.record.part) == (origin, part)
    )
    return next(clips, None)


def _bone_of(curve: FCurve) -> str | None:
    found = re.match(r'pose\.bones\["((?:[^"\\]|\\.)*)"\]', curve.data_path)
    return bpy.utils.unescape_identifier(found[1]) if found else None


def bones_moved(action: Action) -> set[str]:
    return set(filter(None, map(_bone_of, curves.action_curves(action))))


def has_most(rig: Object, bones: Collection[str]) -> bool:
    return 2 * len(set(bones).intersection(bones_of(rig).keys())) >= len(bones)


def follow_renaming(action: Action, names_before: Sequence[str], rig: Object) -> None:
    """Blender does not tell an action in the bin of a bone's new name. Bones keep their order when they are renamed."""
    names = bones_of(rig).keys()
    if len(names) != len(names_before):
        return
    renamed = {old: new for old, new in zip(names_before, names, strict=True) if old not in names}
    for curve in curves.action_curves(action):
        if (old := _bone_of(curve)) and old in renamed:
            old_path, new_path = (f'["{bpy.utils.escape_identifier(name)}"]' for name in (old, renamed[old]))
            curve.data_path = curve.data_path.replace(old_path, new_path, 1)
            if curve.group:
                curve.group.name = renamed[old]


def adopt(rig: Object, action: Action, slot: curves.Slot, origin: ID | None, piece: str = "", part: str = "") -> None:
    """Record a finished action as a result. A fake user keeps it in the file if the artist deletes its track."""
    action.use_fake_user = True
    record = records.mark_added(action, "action", origin, piece)
    record.part = part
    if not _tracks_with(rig, action):
        record.track = stash(rig, action, slot).name
    records.put(action, record)


def substitute(rig: Object, old: Action, new: Action, slot: curves.Slot) -> None:
    """Whatever played the old action on this rig plays the new one. A strip keeps its place, repeats and cuts."""
    for player in curves.players_of(rig):
        if player.action != old:
            continue
        if isinstance(player, bpy.types.NlaStrip):
            is_uncut = (player.action_frame_start, player.action_frame_end) == old.frame_range[:]
            player.use_sync_length = False
            if is_uncut and new.frame_range != old.frame_range:
                player.action_frame_end = max(new.frame_range[1], player.action_frame_end)
                player.action_frame_start, player.action_frame_end = new.frame_range[:]
        curves.assign_action(player, new, slot)


def take_over(rig: Object, action: Action, slot: curves.Slot) -> None:
    """Play our action. Its record gets what the rig played, and how it stood, before any of ours."""
    data, (record,) = rig.animation_data or rig.animation_data_create(), records.read(action)
    playing = next((clip for clip in clips_made_for(rig) if clip.block == data.action), None)
    if playing:
        record.before = playing.record.before
    else:
        pose = {bone.name: [list(getattr(bone, name)) for name in ALL_CHANNELS] for bone in rig.pose.bones}
        record.before = {"pose": json.dumps(pose), "blend": data.action_blend_type, "influence": data.action_influence}
        if data.action:
            slot_handle = getattr(curves.slot_of(data), "handle", 0)
            record.before |= {"action": data.action, "slot": slot_handle, "held": curves.ensure_fake_user(data.action)}
    records.put(action, record)
    data.action_blend_type, data.action_influence = "REPLACE", 1.0
    curves.assign_action(data, action, slot)


def take_off(rig: Object, clip: Share[Action]) -> None:
    """Remove the clip's track. If it was playing, the rig plays again what it did before."""
    data, before = rig.animation_data, clip.record.before
    if track := _our_track(rig, clip):
        data.nla_tracks.remove(track)
    if data.action == clip.block:
        earlier = before.get("action")
        earlier = None if earlier and bin.is_binned(earlier) else earlier
        curves.assign_action(data, earlier, curves.slot_by_handle(earlier, before.get("slot")))
        if earlier and before.get("held"):
            earlier.use_fake_user = False
        data.action_blend_type, data.action_influence = before.get("blend", "REPLACE"), before.get("influence", 1)
        for name, channels in json.loads(before.get("pose", "{}")).items():
            if name in rig.pose.bones:
                for channel, values in zip(ALL_CHANNELS, channels, strict=True):
                    setattr(rig.pose.bones[name], channel, values)
    curves.clear_if_idle(rig)


def _copy_track(track: NlaTrack, onto: Object) -> None:
    twin, (strip,) = (onto.animation_data or onto.animation_data_create()).nla_tracks.new(), track.strips
    twin.name, twin.mute, twin.lock = track.name, True, track.lock
    curves.copy_strip(strip, twin, strip.action, curves.slot_of(strip))


def carrier_of(rig: Object, clip: Share[Action]) -> Object:
    """An empty for the bin, which holds the clip as the rig does: on its track, and playing or not."""
    carrier = bpy.data.objects.new(clip.block.name, None)
    slot = next(curves.slot_of(player) for player in curves.players_of(rig) if player.action == clip.block)
    if track := _our_track(rig, clip):
        _copy_track(track, carrier)
    else:
        stash(carrier, clip.block, slot).name = clip.record.track or clip.block.name
    if rig.animation_data.action == clip.block:
        curves.assign_action(carrier.animation_data, clip.block, slot)
    return carrier


def put_back(carrier: Object, rig: Object) -> None:
    (track,), data = curves.tracks(carrier), carrier.animation_data
    action = track.strips[0].action
    if not _tracks_with(rig, action):
        _copy_track(track, rig)
    records.write(action, [replace(records.read(action)[0], name=action.name, track=track.name)])
    if data.action:
        take_over(rig, action, curves.slot_of(data))
