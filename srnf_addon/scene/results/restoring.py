"""Putting results back from the bin. What stands in their place goes to the bin in turn."""

from typing import cast

from bpy.types import Object

from ....srnf_core.support.errors import SrnfError
from .. import curves
from ..armatures import bindings, bone_actions, fitting
from ..keys import our_keys
from ..looks import arrivals, covering
from ..objects import (
    armature_of,
    check_local,
    check_not_tweaked,
    check_readable,
    key_block,
    scene,
    shape_key,
    view_layer,
)
from ..parenting import holding_children
from ..reading import arrays
from ..relations import relations
from ..sharing import make_single_user
from . import bin, records
from .batch import Batch, open_beside, put_back_own_rig, use_up
from .bin import Entry
from .listing import results_on

Copies = dict[Object, Object]  # each copy in the bin, with the object in the scene that it was taken from
_ONE_AT_A_TIME = "morph", "animation", "sphere"


def check_restorable(entry: Entry) -> None:
    entry.check()
    for obj in entry.links() & relations().in_a_scene:
        if scene() not in obj.users_scene:
            raise SrnfError(f"'{obj.name}' is in the scene '{obj.users_scene[0].name}'. Switch to that scene first.")
        check_readable(obj)
        check_not_tweaked(obj if obj.type == "ARMATURE" else key_block(obj), obj.name)
        if obj.type == "MESH":
            check_local(obj)


def restore(entry: Entry, batch: Batch) -> list[str]:
    """Put one entry back, after any that holds what it hangs on. Returns what to tell the artist."""
    if entry not in bin.entries():
        return []
    originals = list(filter(None, map(bin.original_of, entry.copies)))
    needed = [obj for obj in originals if obj.type == "ARMATURE" or all(map(bin.is_binned, originals))]
    notes = []
    for obj in filter(None, (*map(bin.parent_of, entry.whole), *needed)):
        if (other := bin.entry_with(obj)) and other != entry:
            notes += restore(other, batch)
    if entry in bin.entries() and (other := _entry_with_the_bones_for(entry)):
        notes += restore(other, batch)
    if entry in bin.entries():
        notes += _put_back(entry, batch)
    view_layer().update()
    return notes


def _entry_with_the_bones_for(entry: Entry) -> Entry | None:
    """For weights or a clip whose rig was rebuilt with other bones since: the entry that has the earlier bones."""
    for copy in entry.copies:
        record = records.read(copy)[0]
        rig = bin.original_of(copy) if record.kind == "action" else armature_of(copy)
        wanted = record.bones if record.kind == "action" else record.groups
        if record.kind not in ("action", "rig") or rig is None or bone_actions.has_most(rig, wanted):
            continue
        for other in bin.entries():
            earlier = (each for each in other.copies if each.type == "ARMATURE" and bin.original_of(each) == rig)
            if any(bone_actions.has_most(each, wanted) for each in earlier):
                return None if other == entry else other
    return None


def _put_back(entry: Entry, batch: Batch) -> list[str]:
    result, copies, strays = entry.result, Copies(), []
    for copy in entry.copies:
        original = bin.original_of(copy)
        if original in relations().in_a_scene and arrays.same_size(copy, original):
            copies[copy] = original
        elif original is None or not bin.is_binned(original):
            strays.append(copy)
    pieces = [obj for obj in copies.values() if obj.type != "ARMATURE"]
    notes = [note for piece in pieces for note in make_single_user(piece)]
    if result.kind == "own_rig":
        if pieces:
            batch.take_off(results_on(pieces[0], pieces).only("rig"))
        if entry in bin.entries():
            put_back_own_rig(entry, pieces)
        if entry not in bin.entries():
            return notes
        copies = {}
    _clear_the_way(entry, pieces, batch)
    returning = entry.whole
    blocks = open_beside(entry, copies)
    for garment in returning if result.kind == "clothes" else ():
        covering.put_back(garment)
    if result.kind == "rig":
        _put_back_rig(copies, returning, batch)
    for copy, original in copies.items():
        if result.kind == "action":
            _put_back_clip(copy, original, batch)
        elif result.kind != "rig":
            record = records.read(copy)[0]
            our_keys.put_back(copy, original, record)
            arrivals.dress_like(copy, original, record)
    for copy in strays:
        if copy.data:
            records.write(copy, [])
            entry.release(copy)
            notes.append(f"The object that '{copy.name}' was taken from is gone or has other vertices, so it is apart")
    use_up(entry, [*copies, *(copy for copy in strays if not copy.data)], blocks)
    return notes


def _clear_the_way(entry: Entry, pieces: list[Object], batch: Batch) -> None:
    """Bin the keys and garments that stand where the entry's would."""
    kind = entry.result.kind
    if kind in _ONE_AT_A_TIME and pieces:
        batch.take_off(results_on(pieces[0], pieces).only(kind))
    for garment in entry.whole if kind == "clothes" else ():
        if (wearer := bin.parent_of(garment)) and (record := records.find(garment, "clothes", added=True)):
            batch.take_off(results_on(wearer).made_from("clothes", [record.origin]))
    clashes = {}
    for copy in entry.copies:
        if (piece := cast(Object, bin.original_of(copy))) in pieces:
            clashes[piece] = [name for name in records.read(copy)[0].keys if shape_key(piece, name)]
    batch.keep_keys(entry.result, clashes)


def _put_back_clip(carrier: Object, rig: Object, batch: Batch) -> None:
    (strip,) = curves.tracks(carrier)[0].strips
    action, slot = strip.action, curves.slot_of(strip)
    record = records.find(action, "action", added=True)
    bone_actions.follow_renaming(action, records.read(carrier)[0].bones, rig)
    if record and (rival := bone_actions.clip_from(rig, record.origin, record.part)) and rival.block != action:
        batch.replace_clip(rig, rival, action, slot)
    else:
        bone_actions.put_back(carrier, rig)


def _put_back_rig(copies: Copies, returning: list[Object], batch: Batch) -> None:
    meshes = {copy: piece for copy, piece in copies.items() if piece.type == "MESH"}
    bones = next((copy for copy in copies if copy.type == "ARMATURE"), None)
    bound_to = (modifier.object for copy in meshes for modifier in bindings.modifiers_of(copy, records.read(copy)[0]))
    rig = copies[bones] if bones else next((rig for rig in bound_to if rig in relations().in_a_scene), None)
    if rig:
        batch.make_way(list(meshes.values()), rig, rebuilt=bones is not None, spared=returning)
    if rig and bones:
        with holding_children(rig):
            fitting.assume(rig, bones)
    for copy, piece in meshes.items():
        bindings.rebind(copy, piece)
    if rig and bones:
        batch.take_off_orphaned_clips(rig)
