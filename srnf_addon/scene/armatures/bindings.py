"""The weights and the modifier that tie a piece to our rig, and the way back to its own.

Anything may be renamed meanwhile. So a modifier is known by its number, a group by its weights and a bone by its place.
"""

import uuid
from collections.abc import Generator, Sequence
from typing import NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Armature, ArmatureModifier, Bone, Object

from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.types import Floats, Ints
from .. import curves, seals
from ..characters import Character
from ..objects import bones_of, check_editable, check_version, custom, deformers, mesh_of, modifier_for
from ..reading import arrays
from ..reading.figures import carrying_bone, finished
from ..relations import relations
from ..rna import Record
from ..settings import Settings, digest
from . import bone_actions
from .constraints import helpers_of

RECORD, FORMAT_VERSION = "srnf_rig", 2
TOKEN = "srnf_token"  # on our rig. A pointer to it would keep it in the file after the artist has deleted it
_SHARED = "srnf_shared_armature"
_LEVELS = 512  # Blender takes one weight a call, so vertices with the same rounded weight go together


def record_of(piece: Object) -> Record:
    """None if we have not rigged it."""
    if record := custom(piece).get(RECORD):
        check_version(record, FORMAT_VERSION, piece.name)
    return record


def check_riggable(target: Character, names: set[str], *, overwrite: bool) -> None:
    for piece in target.pieces:
        check_editable(piece, "weights")
        if overwrite or record_of(piece):
            continue
        if deformers(piece) or carrying_bone(piece):
            raise SrnfError(
                f"'{piece.name}' has a rig of its own. Use Action to animate that rig, "
                "or turn on Overwrite to set it aside."
            )
        if clash := sorted(names & set(piece.vertex_groups.keys())):
            raise SrnfError(
                f"'{piece.name}' has a vertex group '{clash[0]}', which is also a bone's name. "
                "Rename it, or turn on Overwrite to set it aside."
            )


def mark(rig: Object) -> None:
    rig[TOKEN] = uuid.uuid4().hex


def rig_of(piece: Object) -> Object | None:
    """The rig that we bound it to, unless that is gone."""
    record = record_of(piece)
    if not record["token"]:  # it is another's
        return getattr(_modifiers(piece).get(record["modifier"]["uid"]), "object", None)
    return next((rig for rig in deformers(piece) if rig.get(TOKEN) == record["token"]), None)


def _modifiers(piece: Object) -> dict[str, ArmatureModifier]:
    return {str(each.persistent_uid): each for each in piece.modifiers if isinstance(each, ArmatureModifier)}


def group_digests(piece: Object) -> dict[str, str]:
    rows = finished(arrays.memberships(mesh_of(piece))) if piece.vertex_groups else np.empty((0, 3))
    return {group.name: digest(rows[rows[:, 1] == group.index][:, [0, 2]]) for group in piece.vertex_groups}


def modifier_settings(modifier: bpy.types.Modifier) -> Settings:
    return Settings().add(modifier, skip=("show_viewport",))


def place_of(bone: Bone) -> list[float]:
    return [*bone.head_local[:], *bone.tail_local[:]]


class Manner(NamedTuple):
    """How a piece is tied to its rig."""

    borrowed: bool = False  # the rig is another character's, and stays when the piece is untied
    preserve_volume: bool = False
    mask: Floats | None = None  # how far the rig moves each vertex


def _paint(piece: Object, name: str, vertices: Ints, levels: Ints) -> str:
    group = piece.vertex_groups.new(name=name)
    for level in np.unique(levels):
        group.add(vertices[levels == level].tolist(), level / _LEVELS, "REPLACE")
    return group.name


def tie(
    piece: Object, rig: Object, skin: Skeleton, manner: Manner | None = None
) -> Generator[None, None, ArmatureModifier]:
    """The groups and the modifier, with no record of them."""
    manner, names, active = manner or Manner(), bones_of(rig).keys(), piece.vertex_groups.active_index
    levels = np.rint(skin.weights * _LEVELS).astype(int)
    levels[:, 0] += (_LEVELS - levels.sum(axis=1)) * (levels[:, 0] > 0)
    for bone in np.unique(skin.bones[levels > 0]):
        vertices, rank = np.nonzero((skin.bones == bone) & (levels > 0))
        _paint(piece, names[bone], vertices, levels[vertices, rank])
        yield
    piece.vertex_groups.active_index = max(active, 0)
    modifier = cast(ArmatureModifier, piece.modifiers.new("Armature", "ARMATURE"))
    modifier.object, modifier.use_deform_preserve_volume = rig, manner.preserve_volume
    if manner.mask is not None:
        modifier.vertex_group = _paint(
            piece, "Rig Mask", np.arange(len(levels)), np.rint(manner.mask * _LEVELS).astype(int)
        )
    piece.modifiers.move(len(piece.modifiers) - 1, 0)
    return modifier


def tie_alike(copy: Object, rig: Object, piece: Object, original: Object) -> None:
    """The copy of a piece, which has its groups, follows the copy of its rig as the piece does the `original`."""
    carrier, own = carrying_bone(piece), modifier_for(piece, original)
    if not (hangs := original not in deformers(piece)) or (carrier and carrier[0] == original):
        modifier = cast(ArmatureModifier, copy.modifiers.new("Armature", "ARMATURE"))
        if own:
            curves.copy_fields(own, modifier)
        modifier.object = rig
        copy.modifiers.move(len(copy.modifiers) - 1, 0)
    if hangs and carrier and carrier[0] == original:
        copy.vertex_groups.clear()
        vertices = np.arange(len(mesh_of(copy).vertices))
        _paint(copy, carrier[1], vertices, np.full(len(vertices), _LEVELS))


def bind(piece: Object, rig: Object, skin: Skeleton, manner: Manner) -> Generator[None, None, list[str]]:
    """The piece's own armatures and clashing groups are set aside. Returns what to tell the artist."""
    earlier = record_of(piece)
    record: Record = {"earlier": earlier.to_dict()} if earlier else {}
    record |= {"version": FORMAT_VERSION, "token": "", "rig": ""}
    record |= {} if manner.borrowed else {"token": rig[TOKEN], "rig": rig.name}
    names, own_rigs, before = bones_of(rig).keys(), deformers(piece), list(piece.vertex_groups.keys())
    record["unhooked"] = {uid: each.object for uid, each in _modifiers(piece).items() if each.object}
    for modifier in _modifiers(piece).values():
        modifier.object = None
    notes = _hold_at_rest(piece, record)
    for group in [group for group in piece.vertex_groups if group.name in names]:
        group.name = f"Own {group.name}"
    modifier = yield from tie(piece, rig, skin, manner)
    digests = list(group_digests(piece).items())
    record["groups"] = dict(digests[len(before) :])
    record["aside"] = aside_groups(dict(zip(before, digests, strict=False)), own_rigs)
    record["modifier"] = {"uid": str(modifier.persistent_uid), "settings": modifier_settings(modifier).stored()}
    piece[RECORD] = record
    mesh_of(piece).update()
    return notes


def aside_groups(groups: dict[str, tuple[str, str]], own_rigs: Sequence[Object]) -> Record:
    """`groups` has, by its old name, the new name and the digest of each of the piece's own."""
    aside = {}
    for index, (name, (now, weights)) in enumerate(groups.items()):
        bone = next((bones_of(rig)[name] for rig in own_rigs if name in bones_of(rig)), None)
        if bone or now != name:
            place = place_of(bone) if bone else []
            aside[name] = {"now": now, "weights": weights, "index": index, "among": len(groups), "bone": place}
    return aside


def _hold_at_rest(piece: Object, record: Record) -> list[str]:
    """An armature that is the piece's parent would go on moving it."""
    carrier, notes, record["resting"] = carrying_bone(piece), [], {}
    for number, own in enumerate([carrier[0]] if carrier else deformers(piece)):
        if (data := cast(Armature, own.data)).pose_position == "POSE":
            if seals.real_users(data) > 1 and not own.library:
                own.data = data.copy()
                own.data[_SHARED] = data
            record["resting"][str(number)], cast(Armature, own.data).pose_position = own, "REST"
            notes.append(f"'{own.name}' is held in its rest position, since '{piece.name}' hangs on it")
    return notes


def _is_as_we_left_it(piece: Object) -> bool:
    """A group of ours that was only renamed is the artist's, and the rest can go without it."""
    record, now = record_of(piece), group_digests(piece)
    modifier = _modifiers(piece).get(record["modifier"]["uid"])
    if modifier is None or modifier.object is None:
        return True
    unpainted = all(now.get(name, weights) == weights for name, weights in record["groups"].items())
    return (
        unpainted
        and modifier.object == rig_of(piece)
        and modifier_settings(modifier).agrees_with(record["modifier"]["settings"])
    )


def _is_ours(rig: Object) -> bool:
    return all(map(seals.is_intact, (rig, *curves.actions_of(rig), *helpers_of(rig))))


def edited(pieces: Sequence[Object]) -> dict[Object, str]:
    """The pieces whose rig the artist has worked on, each with what to say. A rig is kept whole, with its weights."""
    rigs = {piece: rig_of(piece) if record["token"] else None for piece in pieces if (record := record_of(piece))}
    painted = [piece for piece in rigs if not _is_as_we_left_it(piece)]
    theirs = {rig for rig in set(rigs.values()) if rig and (rig in map(rigs.get, painted) or not _is_ours(rig))}
    return {
        piece: seals.kept("rig", rig.name if rig else record_of(piece)["rig"] or piece.name)
        for piece, rig in rigs.items()
        if rig in theirs or piece in painted
    }


def disown(piece: Object) -> None:
    """The record stays only while there is something of the piece's own to come back."""
    record = record_of(piece)
    if not (record["aside"] or record["unhooked"] or record["resting"] or "earlier" in record):
        del piece[RECORD]


def unbind(pieces: Sequence[Object]) -> tuple[set[Object], list[str]]:
    """Returns the rigs that moved them, for `discard`, and what to tell the artist."""
    records = [record_of(piece) for piece in pieces]
    tokens, names = {record["token"] for record in records}, {record["rig"] for record in records}
    resting = {own for record in records for own in record["resting"].values() if own}
    notes = [note for piece in pieces for note in _unbind(piece)]
    held = (record for obj in relations().in_a_scene if (record := custom(obj).get(RECORD)))
    for own in resting - {own for record in held for own in record["resting"].values()}:
        _let_pose(own)
    rigs = {obj for obj in bpy.data.objects if obj.type == "ARMATURE" and obj.get(TOKEN) in tokens}
    for name in names - {"", *(rig.name for rig in rigs)}:
        seals.discard_unused(bone_actions.left_by(name))
    return rigs, notes


def _let_pose(own: Object) -> None:
    data = cast(Armature, own.data)
    data.pose_position, shared = "POSE", data.pop(_SHARED, None)

    def bones(each: Armature) -> list[object]:
        return [
            (Settings().add(bone).stored(), place_of(bone), bone.parent and bone.parent.name) for bone in each.bones
        ]

    if shared and data.users == 1 and shared.pose_position == "POSE" and bones(shared) == bones(data):
        own.data = shared
        bpy.data.armatures.remove(data)


def _unbind(piece: Object) -> list[str]:
    record, groups, now, notes = record_of(piece).to_dict(), piece.vertex_groups, group_digests(piece), []
    modifiers = _modifiers(piece)
    for uid, own in record["unhooked"].items():
        if uid in modifiers and not modifiers[uid].object:
            modifiers[uid].object = own
    if ours := modifiers.get(record["modifier"]["uid"]):
        piece.modifiers.remove(ours)
    coming_back = {name: _group(piece, aside, now, record["groups"]) for name, aside in record["aside"].items()}
    for name, weights in record["groups"].items():
        if now.get(name) == weights:
            groups.remove(groups[name])
        elif name in now:
            notes.append(seals.kept("vertex group", name))
    bones = [bone for own in deformers(piece) for bone in bones_of(own)]
    goals = {
        found: _bone_name(name, record["aside"][name]["bone"], bones) for name, found in coming_back.items() if found
    }
    # All step aside first, since two bones may have swapped their names.
    moving = [(groups[found], name) for found, name in goals.items() if found != name]
    for number, (group, _) in enumerate(moving):
        group.name = f"srnf {number}"
    for group, name in moving:
        if name in groups:
            groups[name].name = f"Kept {name}"
        group.name = name
    del piece[RECORD]
    if "earlier" in record:
        piece[RECORD] = record["earlier"]
    return notes


def _group(piece: Object, aside: Record, digests: dict[str, str], ours: dict[str, str]) -> str | None:
    """The name that a group which was set aside has now."""
    if aside["now"] in digests:
        return aside["now"]
    others = [name for name in digests if name not in ours]
    alike = [name for name in others if digests[name] == aside["weights"]]
    in_place = [name for name in others if piece.vertex_groups[name].index == aside["index"]]
    repainted = in_place if len(others) >= aside["among"] else []
    return next((name for name in (*(name for name in in_place if name in alike), *alike, *repainted)), None)


def _bone_name(name: str, place: Sequence[float], bones: Sequence[Bone]) -> str:
    """What the bone that had this name and this place is called now."""
    there = [bone.name for bone in bones if len(place) and np.allclose(place_of(bone), place, rtol=1e-4, atol=1e-5)]
    return name if name in there or not there else there[0]


def discard(rigs: set[Object]) -> list[str]:
    """A rig goes with its actions, once nothing depends on it. Returns what to tell the artist."""
    ours = {rig for rig in rigs if _is_ours(rig)}
    helpers = {rig: helpers_of(rig) for rig in ours}
    needed = {rig for rig in ours if seals.used_by_others(family := [rig, *helpers[rig]], family)}
    notes = [f"The rig '{rig.name}' is kept, since other objects depend on it" for rig in needed]
    for rig in ours - needed:
        actions, data = bone_actions.made_for(rig), cast(Armature, rig.data)
        bpy.data.batch_remove([rig, *helpers[rig]])
        seals.discard_unused([data])
        bone_actions.discard(actions)
    return notes


def release_deleted() -> None:
    for obj in bpy.data.objects:
        record = None if obj.library else custom(obj).get(RECORD)
        while record and record["version"] == FORMAT_VERSION:
            for held in (record["unhooked"], record["resting"]):
                for name in [name for name, own in held.items() if own not in relations().in_a_scene]:
                    del held[name]
            record = record.get("earlier")
