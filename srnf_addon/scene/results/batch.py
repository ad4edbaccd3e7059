"""Taking results off a character, into the bin. No job deletes anything in another way."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import cast

import bpy
import numpy as np
from bpy.types import ID, Action, Object
from mathutils import Matrix

from ....srnf_core.support.types import Floats
from .. import curves, pairs
from ..armatures import bindings, bone_actions
from ..keys import key_animation, our_keys
from ..looks import arrivals, covering
from ..objects import (
    armature_of,
    bones_of,
    check_local,
    check_not_tweaked,
    check_readable,
    deforming_armatures,
    key_block,
    make_plain,
    mesh_of,
    shape_keys,
    view_layer,
)
from ..parenting import move_to, parent_space, place_of, reparent
from ..reading import arrays
from ..relations import relations
from ..sharing import make_single_user, share_again
from . import bin, records, usage
from .bin import Entry
from .listing import Results
from .records import Record, Result, Share


def check_removable(results: Results) -> None:
    """All checks come before the first change."""
    for share in (share for shares in results.values() for share in shares):
        if share.rig:
            check_not_tweaked(share.rig, share.rig.name)
        else:
            check_readable(share.block)
            check_local(share.block)
            check_not_tweaked(key_block(share.block), share.block.name)


def snapshot(obj: Object, record: Record, world: Floats) -> Object:
    """A copy with its own data, at the (4, 4) `world`. It has only the record's keys, and none of the actions."""
    copy = obj.copy()
    copy.data = cast(ID, obj.data).copy()  # type: ignore[assignment]
    copy.parent = None
    copy.matrix_basis = Matrix(world.tolist())
    curves.stop_playing(copy)
    if block := key_block(copy):
        block.animation_data_clear()
        our_keys.remove_keys(copy, [key for key in shape_keys(copy) if key.name not in record.keys])
        key_animation.copy_animation([(key_block(obj).key_blocks[key.name], key) for key in shape_keys(copy)])
        make_plain(block)
    return copy


class Batch:
    """What one command sends to the bin from one character. Restore brings it back together."""

    def __init__(self, character: str, *, oldest: bool = False) -> None:
        """An `oldest` batch goes to the bottom of the bin, so that Restore, pressed again, goes further back."""
        orders = [entry.stored["order"] for entry in bin.entries()]
        self._order = min(orders, default=0) - 1 if oldest else max(orders, default=0) + 1
        self._character = character
        self._notes: list[str] = []
        self._staying: list[tuple[ID, str]] = []

    def notes(self) -> list[str]:
        """What to tell the artist. What stayed at first may have left since, with the object that held it."""
        return self._notes + [note for block, note in self._staying if not bin.is_binned(block)]

    def binned(self) -> list[str]:
        return [entry.result.label for entry in bin.entries() if entry.stored["order"] == self._order]

    def _stays(self, block: ID, what: str, name: str, user: str) -> None:
        self._staying.append((block, f"The {what} '{name}' stays, since {user} uses it"))

    def _entry(self, result: Result, shares: Iterable[Share[Object]]) -> Entry:
        entry = Entry.new(result, self._character, self._order)
        # All are read first, since Blender sorts the whole scene anew for a reading after a change.
        for share, world in [(share, _world_at_rest(share.block)) for share in shares]:
            entry.add_copy(snapshot(share.block, share.record, world), share.block, share.record)
        return entry

    def keep_keys(self, result: Result, keys: dict[Object, list[str]]) -> None:
        """Copy shape keys that are about to be overwritten in place."""
        if shares := [
            Share(piece, our_keys.record_for(piece, result, names)) for piece, names in keys.items() if names
        ]:
            self._entry(result, shares).close()

    def take_off(self, results: Results) -> None:
        """Send these results to the bin, but for what the artist's own data still uses."""
        for result, shares in results.items():
            changed = [share for share in shares if not share.record.added and not bin.is_binned(share.block)]
            added = [share.block for share in shares if share.record.added]
            for share in changed:
                self._notes += make_single_user(share.block)
            if result.kind == "action":
                self._take_off_clip(shares[0])
            elif result.kind == "rig":
                self._take_off_rig(changed, added)
            else:
                self._take_off_keys(result, changed, added)
            for share in changed:
                share_again(share.block)

    def _take_off_keys(self, result: Result, changed: list[Share[Object]], added: list[Object]) -> None:
        in_use = our_keys.keys_in_use(changed)
        for key, user in in_use.items():
            self._stays(key.id_data.user, "shape key", key.name, user)  # type: ignore[attr-defined]
        changed = [share for share in changed if our_keys.has_any_to_take_off(share, in_use)]
        entry = self._entry(result, changed)
        for share in changed:
            arrivals.undress(share.block, share.record)
            our_keys.take_off(share.block, share.record, in_use)
        self._finish(entry, added)

    def _finish(self, entry: Entry, objects: Collection[Object]) -> None:
        in_use = usage.objects_in_use(objects) if objects else {}
        for obj, user in in_use.items():
            self._stays(obj, "object", obj.name, user)
        leaving = [obj for obj in objects if obj not in in_use]
        covering.take_off(leaving)
        entry.add_whole(leaving)
        entry.close()

    def _take_off_clip(self, share: Share[Action]) -> None:
        rig = cast(Object, share.rig)
        if track := bone_actions.artists_track(rig, share):
            return self._stays(share.block, "action", share.block.name, f"the NLA track '{track.name}'")
        entry = self._clip_entry(rig, share)
        bone_actions.take_off(rig, share)
        self._stays(share.block, "action", share.block.name, "another object")
        entry.close()

    def take_off_orphaned_clips(self, rig: Object) -> None:
        """After a rig is rebuilt, the clips for bones that it no longer has go to the bin with those bones."""
        for clip in bone_actions.clips_made_for(rig):
            if not bone_actions.has_most(rig, bone_actions.bones_moved(clip.block)):
                self._notes.append(f"The action '{clip.block.name}' moved other bones. Transfer it again")
                self._take_off_clip(clip)

    def _clip_entry(self, rig: Object, share: Share[Action]) -> Entry:
        entry = self._entry(share.result, [])
        moved = bone_actions.bones_moved(share.block)
        bones = bones_of(rig).keys() if bone_actions.has_most(rig, moved) else sorted(moved)
        entry.add_copy(bone_actions.carrier_of(rig, share), rig, Record("action", bones=bones))
        return entry

    def add_clip(
        self, rig: Object, action: Action, slot: curves.Slot, origin: ID | None, piece: str = "", part: str = ""
    ) -> None:
        """Make a new action a result on the rig, in place of the one that was made from the same origin."""
        action.use_fake_user = True
        if earlier := bone_actions.clip_from(rig, origin, part):
            self.replace_clip(rig, earlier, action, slot)
        else:
            bone_actions.adopt(rig, action, slot, origin, piece, part)

    def replace_clip(self, rig: Object, old: Share[Action], new: Action, slot: curves.Slot) -> None:
        """The new action takes the old one's name, and its place in each of the rig's strips."""
        name, entry = old.block.name, self._clip_entry(rig, old)
        bone_actions.substitute(rig, old.block, new, slot)
        entry.close()
        if bin.is_binned(old.block):
            new.name = name
        records.write(new, [replace(old.record, name=new.name)])

    def _take_off_rig(self, changed: list[Share[Object]], added: list[Object]) -> None:
        pieces = [share.block for share in changed]
        rigs = {rig for piece in pieces for rig in deforming_armatures(piece)}
        entry = self._entry(Result("rig"), map(bindings.as_it_is, changed))
        for share in changed:
            self._unbind(bindings.as_it_is(share))
        own_rigs = [own for own in bin.entries_from(pieces) if own.result.kind == "own_rig"]
        returned = [rig for own in own_rigs for rig in put_back_own_rig(own, pieces)]
        for share in changed:
            bindings.detach(share.block, share.record, returned)
        self._vacate(rigs, pieces)
        self._finish(entry, added)

    def _unbind(self, share: Share[Object]) -> None:
        for name, user in bindings.unbind(share.block, share.record).items():
            self._stays(share.block, "vertex group", name, f"'{user}'")

    @staticmethod
    def _vacate(rigs: Iterable[Object], pieces: Sequence[Object]) -> None:
        """Garments, Arrivals, landmarks and the panel's choice go with a body that has left its armature."""
        body = next((piece for piece in pieces if not records.added_as(piece, "clothes")), None)
        for rig in rigs:
            if body is None or any(rig in deforming_armatures(obj) for obj in relations().under(rig) if _is_body(obj)):
                continue
            successor = armature_of(body) or body
            for child in relations().children(rig):
                if successor != rig and (records.added_as(child, "clothes") or records.added_as(child, "morph")):
                    reparent(child, successor)
            if successor.type == "ARMATURE":
                pairs.remap_root(rig, successor)
            if view_layer().objects.active == rig and successor.name in view_layer().objects:
                successor.select_set(rig.select_get())
                view_layer().objects.active = successor

    def make_way(
        self, pieces: Sequence[Object], rig: Object, *, rebuilt: bool = False, spared: Collection[Object] = ()
    ) -> None:
        """Hang the pieces on the rig, ready for its weights. Their earlier binding goes to the bin.

        So do the bones and helpers of a rig that is about to be `rebuilt` in place, but for the `spared` ones.
        """
        for piece in pieces:
            self._notes += make_single_user(piece)
        bindings_now = [bindings.binding_of(piece, rig) for piece in pieces]
        ours = [share for share in bindings_now if share.record.kind == "rig"]
        theirs = [share for share in bindings_now if share.record.kind == "own_rig" and bindings.is_bound(share)]
        bones = [Share(rig, records.read(rig)[0])] if rebuilt else []
        entry, own_entry = self._entry(Result("rig"), bones + ours), self._entry(Result("own_rig"), theirs)
        old_rigs = {old for piece in pieces for old in bindings.rigs_of(piece)} - {rig}
        spaces = list(map(parent_space, pieces))
        for share, space in zip(bindings_now, spaces, strict=True):
            if rig not in deforming_armatures(share.block):
                self._unbind(share)
            bindings.attach(share.block, rig, space)
        self._vacate(old_rigs, pieces)
        old_rigs = {old for old in old_rigs if old in relations().in_a_scene and not old.override_library}
        made = [old for old in old_rigs if records.added_as(old, "rig")]
        if rebuilt:
            entry.add_whole(helper for helper in bindings.helpers_of(rig) if helper not in spared)
        self._finish(entry, [*made, *(helper for old in made for helper in bindings.helpers_of(old))])
        self._finish(own_entry, [old for old in old_rigs - set(made) if theirs and not old.library])


def _is_body(obj: Object) -> bool:
    return obj.type == "MESH" and not any(record.added and record.kind != "wrap" for record in records.read(obj))


def put_back_own_rig(entry: Entry, pieces: Collection[Object]) -> list[Object]:
    """Bind those of the pieces as the artist had them. Returns the rigs that came back to the scene."""
    copies = {copy: piece for copy in entry.copies if (piece := bin.original_of(copy)) in pieces}
    copies = {copy: piece for copy, piece in copies.items() if arrays.same_size(copy, piece)}
    if not copies:
        return []
    returned = entry.whole
    blocks = open_beside(entry, copies)
    for copy, piece in copies.items():
        bindings.copy_binding(copy, piece, records.read(copy)[0])
    use_up(entry, copies, blocks)
    return returned


def open_beside(entry: Entry, copies: dict[Object, Object]) -> list[ID]:
    """Open an entry, and move its armatures as the character was moved while they were in the bin."""
    meshes = [(copy, piece) for copy, piece in copies.items() if piece.type == "MESH"]
    is_rig = entry.result.kind in ("rig", "own_rig")
    places = {obj: bin.last_place(obj) for obj in entry.whole if obj.type == "ARMATURE" and meshes and is_rig}
    blocks = entry.open()
    for rig, place in places.items():
        copy, piece = max(meshes, key=lambda pair: arrays.vertex_count(pair[1]))
        move_to(rig, _motion_since(copy, piece) @ place)
    return blocks


def _motion_since(copy: Object, piece: Object) -> Floats:
    """The (4, 4) world transform from the copy to the piece. Apply and Set Origin hide a part of it in the vertices."""
    before, now = map(_homogeneous_vertices, (copy, piece))
    change = np.linalg.lstsq(before, now - before, rcond=None)[0]
    is_affine = np.abs(before + before @ change - now).max() <= 1e-4 * np.ptp(now, axis=0).max()
    applied = np.eye(4) + change.T * is_affine
    return _world_at_rest(piece) @ applied @ np.linalg.pinv(np.array(copy.matrix_basis))


def _homogeneous_vertices(obj: Object) -> Floats:
    points = arrays.read_property(mesh_of(obj).vertices, "co", np.float32, 3)
    return np.column_stack([points, np.ones(len(points))])


def _world_at_rest(obj: Object) -> Floats:
    return place_of(obj) if obj.parent_bone else arrays.world_matrix(obj)


def use_up(entry: Entry, copies: Iterable[Object], blocks: Iterable[ID]) -> None:
    """Delete copies whose contents are back in the scene, and the entry with its last one."""
    copies = list(copies)
    held = [action for copy in copies if (block := key_block(copy)) for action in curves.actions_of(block)]
    for action in held:
        action.use_fake_user = False
    bpy.data.batch_remove(copies)
    bin.delete_unused([*blocks, *held])
    entry.close()
