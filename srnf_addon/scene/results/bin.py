"""The bin. Each entry is a collection that is in no scene, so it is saved but never evaluated, drawn or exported.

An entry holds objects that left the scene whole, and copies of those that stayed but lost something.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import ID, Action, Collection, Object

from ....srnf_core.support.types import Floats
from .. import curves
from ..looks import materials
from ..objects import (
    check_version,
    custom_properties,
    deforming_armatures,
    key_block,
    make_plain,
    scene,
    view_layer,
    visible_collection_of,
)
from ..parenting import parent_space, parenting_of, set_parenting
from ..relations import BIN, forget, relations
from ..rna import Stored, Versioned
from . import records
from .records import Record, Result

FORMAT_VERSION = 1
_BINNED = "srnf_binned"
_ORIGINAL, _PARENT = "srnf original", "srnf parent"
# Exporters take every action whose curves fit an armature, so the paths of those in the bin lead nowhere.
_NOWHERE = "binned."


def is_binned(block: ID) -> bool:
    return _BINNED in custom_properties(block)


def _point(obj: Object, name: str, target: Object) -> None:
    """A constraint is a pointer that follows a renaming, and does not keep a deleted object in the file."""
    constraint: Versioned = obj.constraints.new("COPY_LOCATION")
    constraint.name, constraint.target, constraint.enabled = name, target, False


def original_of(copy: Object) -> Object | None:
    """What a copy in the bin was taken from, unless that is deleted."""
    return getattr(copy.constraints.get(_ORIGINAL), "target", None)


def parent_of(obj: Object) -> Object | None:
    """What an object in the bin hung on, if that is outside its entry."""
    return getattr(obj.constraints.get(_PARENT), "target", None)


def last_place(obj: Object) -> Floats:
    """The (4, 4) world matrix that an object in the bin had when it left the scene."""
    space = np.reshape(obj[_BINNED].get("space", np.eye(4)), (4, 4))
    return space @ np.array(obj.matrix_basis)


def _hide(block: ID, *, rename: bool = True) -> Stored:
    """A leading dot frees the name for the next result, and keeps the block out of Blender's menus."""
    block[_BINNED] = {"name": block.name, "fake_user": block.use_fake_user}
    block.use_fake_user = False
    if rename:
        block.name = f".{block.name}"
    for curve in curves.action_curves(block) if isinstance(block, Action) else ():
        curve.data_path = _NOWHERE + curve.data_path
    return block[_BINNED]


def _unhide(block: ID) -> None:
    stored = block[_BINNED]
    block.name, block.use_fake_user = stored["name"], bool(stored["fake_user"])
    del block[_BINNED]
    for curve in curves.action_curves(block) if isinstance(block, Action) else ():
        curve.data_path = curve.data_path.removeprefix(_NOWHERE)


def _dependencies(obj: Object) -> Iterator[ID]:
    """Its data, its actions, and the materials that a morph gave it."""
    yield from filter(None, [obj.data, *materials.made_for(obj)])
    for block in filter(None, (obj, key_block(obj))):
        yield from curves.actions_of(block)
    constraints = (constraint for bone in obj.pose.bones for constraint in bone.constraints) if obj.pose else ()
    yield from filter(None, (getattr(constraint, "action", None) for constraint in constraints))


@dataclass(frozen=True)
class Entry:
    """One result in the bin. The entries of one command share their `order`."""

    collection: Collection

    @classmethod
    def new(cls, result: Result, character: str, order: int) -> "Entry":
        collection = bpy.data.collections.new(f".Bin {result.label}")
        collection.use_fake_user = True
        collection[BIN] = {"version": FORMAT_VERSION, "character": character, "order": order, **result._asdict()}
        forget()
        return cls(collection)

    @property
    def stored(self) -> Stored:
        return self.collection[BIN]

    @property
    def result(self) -> Result:
        return Result(self.stored["kind"], self.stored["name"])

    @property
    def copies(self) -> list[Object]:
        return [obj for obj in self.collection.objects if _ORIGINAL in obj.constraints]

    @property
    def whole(self) -> list[Object]:
        return [obj for obj in self.collection.objects if _ORIGINAL not in obj.constraints]

    def links(self) -> set[Object]:
        """The objects outside it that it came off."""
        return set(filter(None, [*map(original_of, self.copies), *map(parent_of, self.whole)]))

    def blocks(self) -> list[ID]:
        return [block for block in self.stored.get("blocks", {}).values() if block]

    def names(self) -> set[str]:
        """Those by which it can be asked for: its own, its row's, and those of what it holds."""
        held = (block[_BINNED]["name"] for block in (*self.whole, *self.blocks()) if is_binned(block))
        return {self.collection.name, self.result.label, *held}

    def check(self) -> None:
        check_version(self.stored, FORMAT_VERSION, self.result.label)

    def add_copy(self, copy: Object, original: Object, record: Record) -> None:
        """Take in a new object that holds what the record describes of the original."""
        make_plain(copy, *filter(None, [copy.data]))
        records.write(copy, [record])
        _point(copy, _ORIGINAL, original)
        _hide(copy)
        self.collection.objects.link(copy)

    def add_whole(self, objects: Iterable[Object]) -> None:
        """Take these objects out of the scene. One that the artist made keeps its name."""
        objects = list(objects)
        for obj in objects:
            shown = obj.name in view_layer().objects
            state = {"selected": shown and obj.select_get(), "hidden": shown and obj.hide_get()}
            stored = _hide(obj, rename=any(record.added for record in records.read(obj)))
            stored.update({**state, "homes": [home.name for home in obj.users_collection]})
            if obj.parent and obj.parent not in objects:
                stored["parenting"] = parenting_of(obj)
                stored["space"] = parent_space(obj).ravel().tolist()
                _point(obj, _PARENT, obj.parent)
                obj.parent = None
            homes = obj.users_collection
            self.collection.objects.link(obj)
            for home in homes:
                home.objects.unlink(obj)
        forget()

    def close(self) -> None:
        """Hide the data that only the bin uses now, or drop the entry if nothing came into it."""
        if not self.collection.objects:
            return self.discard()
        outside = {block for obj in bpy.data.objects if not is_binned(obj) for block in _dependencies(obj)}
        inside = ((obj, block) for obj in self.collection.objects for block in _dependencies(obj))
        held = dict.fromkeys(block for obj, block in inside if records.read(obj) or records.read(block))
        for block in held:
            is_marked = any(key.startswith("srnf_") for key in list(custom_properties(block).keys()))
            is_kept_by_the_artist = block.use_fake_user and not is_marked
            if not (block in outside or block.library or is_binned(block) or is_kept_by_the_artist):
                _hide(block)
        self.stored["blocks"] = {str(number): block for number, block in enumerate(filter(is_binned, held))}

    def open(self) -> list[ID]:
        """Put its whole objects back in the scene. Returns the data that is no longer hidden."""
        blocks = self.blocks()
        self.stored["blocks"] = {}
        for block in filter(is_binned, blocks):
            _unhide(block)
        for obj in self.whole:
            self.release(obj)
        return blocks

    def release(self, obj: Object) -> None:
        """Put one of its objects in the scene, where it was if that still exists."""
        stored, parent = obj[_BINNED].to_dict(), parent_of(obj)
        homes = [home for home in scene().collection.children_recursive if home.name in stored.get("homes", ())]
        if scene().collection.name in stored.get("homes", ()):
            homes.append(scene().collection)
        for home in homes or [visible_collection_of(parent or obj)]:
            home.objects.link(obj)
        self.collection.objects.unlink(obj)
        for constraint in [each for each in obj.constraints if each.name in (_ORIGINAL, _PARENT)]:
            obj.constraints.remove(constraint)
        if parent:
            set_parenting(obj, parent, stored["parenting"])
        _unhide(obj)
        view_layer().update()
        if obj.name in view_layer().objects:
            obj.select_set(bool(stored.get("selected")))
            obj.hide_set(bool(stored.get("hidden")))
        forget()

    def discard(self) -> None:
        """Delete it for good, with the data that nothing else uses."""
        blocks = [*self.blocks(), *(obj.data for obj in self.collection.objects if obj.data)]
        bpy.data.batch_remove([*self.collection.objects, self.collection])
        delete_unused(blocks)
        forget()


def delete_unused(blocks: Iterable[ID]) -> None:
    """Those that have no user, and then those that have lost their last one by that."""
    left = set(blocks)
    while unused := {block for block in left if not block.users}:
        left -= unused
        bpy.data.batch_remove(unused)


def entries() -> list[Entry]:
    """The latest first."""
    found = [Entry(collection) for collection in relations().bin]
    kinds = list(records.LABELS)
    return sorted(found, key=lambda entry: (entry.stored["order"], kinds.index(entry.result.kind)), reverse=True)


def entry_with(obj: Object) -> Entry | None:
    return next((entry for entry in entries() if entry.collection.objects.get(obj.name) == obj), None)


def entries_from(objects: Iterable[Object]) -> list[Entry]:
    """Those that came off these objects, or off others that are in the bin themselves."""
    related, found = set(objects), dict[Entry, None]()
    while more := [entry for entry in entries() if entry not in found and entry.links() & related]:
        found |= dict.fromkeys(more)
        related |= {obj for entry in more for obj in entry.whole}
    return [entry for entry in entries() if entry in found]


def left_by(name: str) -> Object | None:
    """A piece that an armature of this name moved, before that binding went to the bin."""
    for copy in (copy for entry in entries() for copy in entry.copies):
        names = {rig[_BINNED]["name"] if is_binned(rig) else rig.name for rig in deforming_armatures(copy)}
        if (
            name in names | {rig.name for rig in deforming_armatures(copy)}
            and original_of(copy) in relations().in_a_scene
        ):
            return original_of(copy)
    return None


def empty() -> None:
    for entry in entries():
        entry.check()
    for entry in entries():
        entry.discard()
