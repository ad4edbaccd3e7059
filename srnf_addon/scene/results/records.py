"""The one record of what a job made. It stands on the object that the job changed, or on what the job added.

A record never names its character. Blender's own links say whose it is: a parent, a modifier or an NLA strip.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Generic, Literal, NamedTuple, TypeVar

import bpy
from bpy.types import ID, Object

from ..objects import check_version, custom_properties
from ..rna import Stored

PROPERTY = "srnf_record"
FORMAT_VERSION = 2  # 1 may lack `part`, and reads as it is

Kind = Literal[
    "morph", "pose", "shape_keys", "animation", "sphere", "modes", "action", "clothes", "rig", "own_rig", "wrap"
]
# Results are taken off in this order, so that each goes before what it hangs on.
LABELS: dict[Kind, str] = {
    "morph": "Morph",
    "pose": "Pose",
    "shape_keys": "Shape Keys",
    "animation": "Animation",
    "sphere": "Sphere Map",
    "modes": "Modes",
    "action": "Action",
    "clothes": "Clothes",
    "rig": "Rig",
    "own_rig": "Own Rig",  # only ever in the bin
    "wrap": "Wrap",
}
Block = TypeVar("Block", bound=ID)


@dataclass
class Record:
    """One job's share of one data-block."""

    kind: Kind
    name: str = ""  # of a pose's key, or the name that an added block had when it was made
    added: bool = False  # whether the job made the whole block
    origin: ID | None = None  # the clip, garment or scan that it was made from, which a rerun looks for
    part: str = ""  # the slot or the strip that a clip was made from, if its origin has several
    piece: str = ""  # the lone mesh that was named as the target, if it hangs on its armature; or a wrap's template
    keys: dict[str, str] = field(default_factory=dict)  # each shape key, with the name that was wanted for it
    animated: bool = False  # whether the job animated those keys
    foreign_takes: list[str] = field(default_factory=list)  # actions that had curves of those names already
    groups: list[str] = field(default_factory=list)
    modifiers: list[str] = field(default_factory=list)  # by their persistent numbers
    bones: list[str] = field(default_factory=list)  # those that Auto Rig made, or that a clip in the bin was made for
    track: str = ""  # the NLA track that holds an action
    before: dict[str, Stored] = field(default_factory=dict)  # settings that come back when the result goes


class Result(NamedTuple):
    """One row of the panel's list. A character may have several poses, actions and garments, so those have a name."""

    kind: Kind
    name: str = ""

    @property
    def label(self) -> str:
        return self.name or LABELS[self.kind]


@dataclass
class Share(Generic[Block]):
    """A record, with the block that it stands on."""

    block: Block
    record: Record
    rig: Object | None = None  # that plays the block, if that is an action

    @property
    def result(self) -> Result:
        if self.record.kind in ("action", "clothes"):
            return Result(self.record.kind, self.block.name)
        return Result(self.record.kind, self.record.name if self.record.kind == "pose" else "")


def read(block: ID) -> list[Record]:
    """All records of a block. Those of a newer release are left unread, and `check` refuses them."""
    stored = custom_properties(block).get(PROPERTY)
    if not stored or stored["version"] > FORMAT_VERSION:
        return []
    return [Record(**fields.to_dict()) for fields in stored["records"]]


def check(block: ID) -> None:
    if stored := custom_properties(block).get(PROPERTY):
        check_version(stored, FORMAT_VERSION, block.name)


def find(block: ID, kind: Kind, *, added: bool = False) -> Record | None:
    stored = custom_properties(block).get(PROPERTY)
    if not stored or stored["version"] > FORMAT_VERSION:
        return None
    # A redraw asks this of every piece, so only the record that is wanted gets converted.
    for fields in stored["records"]:
        if fields["kind"] == kind and ("added" in fields) == added:
            return Record(**fields.to_dict())
    return None


def write(block: ID, records: list[Record]) -> None:
    check(block)
    if records:
        filled = [{name: value for name, value in vars(record).items() if value} for record in records]
        block[PROPERTY] = {"version": FORMAT_VERSION, "records": filled}
    else:
        custom_properties(block).pop(PROPERTY, None)


def _others(block: ID, record: Record) -> list[Record]:
    identity = record.kind, record.name, record.added
    return [other for other in read(block) if (other.kind, other.name, other.added) != identity]


def put(block: ID, record: Record) -> None:
    """Add the record, in place of the one for the same result."""
    write(block, [*_others(block, record), record])


def drop(block: ID, record: Record) -> None:
    write(block, _others(block, record))


def mark_added(block: ID, kind: Kind, origin: ID | None = None, piece: str = "") -> Record:
    """Record that a job made this block. It must have its final name."""
    record = Record(kind, block.name, added=True, origin=origin, piece=piece)
    put(block, record)
    return record


def added_as(obj: Object, kind: Kind) -> Record | None:
    """The record of an object that a job made. The artist's duplicate, beside the first, has the record but is none."""
    record = find(obj, kind, added=True)
    if record is None or obj.library:
        return None
    first: Object = bpy.data.objects.get(record.name, obj)
    is_duplicate = first != obj and obj.parent and first.parent == obj.parent and find(first, kind, added=True)
    return None if is_duplicate else record


def release_deleted() -> None:
    """Let go of each origin and earlier parent that only records still hold."""
    blocks = [block for block in (*bpy.data.objects, *bpy.data.actions) if not block.library and read(block)]
    holds = Counter(record.origin for block in blocks for record in read(block))

    def is_deleted(block: ID) -> bool:
        return not block.users_collection if isinstance(block, Object) else block.users <= holds[block]

    gone = {origin for origin in holds if origin and is_deleted(origin)}
    for block in blocks:
        found = read(block)
        for record in found:
            record.origin = None if record.origin in gone else record.origin
            if (parent := record.before.get("parent")) and is_deleted(parent):
                del record.before["parent"]
        write(block, found)
