"""The rig that we give a character: a fitted copy of the source's armature, and weights on each piece."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any, cast

import bpy
import numpy as np
from bpy.types import Armature, ArmatureModifier, Object
from mathutils import Matrix

from ...srnf_core.mesh.skeleton import Skeleton
from ...srnf_core.support.errors import SrnfError
from ...srnf_core.worker.jobs.rig import Rigged
from . import bone_actions, curves, keys, reading
from .characters import Character
from .figures import carrying_bone, moved
from .objects import (
    ancestors,
    bones_of,
    check_editable,
    check_version,
    custom,
    deformers,
    mesh_of,
    selected,
    view_layer,
)

RECORD, FORMAT_VERSION = "srnf_rig", 1
_LEVELS = 512  # Blender takes one weight a call, so vertices with the same rounded weight go together


def record_of(piece: Object) -> Any:
    """None if we have not rigged it."""
    if record := custom(piece).get(RECORD):
        check_version(record, FORMAT_VERSION, piece.name)
    return record


def check_riggable(target: Character, names: set[str], *, overwrite: bool) -> None:
    for piece in target.pieces:
        check_editable(piece)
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


@contextmanager
def _editing(rig: Object) -> Iterator[Any]:
    """Bones can only be moved in Edit Mode, which every selected armature would enter."""
    objects, chosen = view_layer().objects, selected()
    active = objects.active
    for obj in chosen:
        obj.select_set(False)
    objects.active = rig
    with bpy.context.temp_override(active_object=rig, object=rig):
        bpy.ops.object.mode_set(mode="EDIT")
        try:
            yield cast(Armature, rig.data).edit_bones
        finally:
            bpy.ops.object.mode_set(mode="OBJECT")
            rig.select_set(False)
            objects.active = active
            for obj in chosen:
                obj.select_set(True)


def fitted_copy(original: Object, rigged: Rigged, name: str, beside: Object) -> Object:
    """With the original's bones, collections, constraints and drivers. It hangs on the nearest empty above `beside`."""
    rig, before = original.copy(), reading.world_matrix(original)
    rig.data = data = cast(Armature, original.data).copy()
    rig.name = data.name = name
    data.pose_position, rig.hide_viewport, rig.show_in_front = "POSE", False, True
    rig.constraints.clear()
    rig.pop(keys.SLIDER, None)
    rig.parent = None
    if rig.animation_data:
        rig.animation_data.use_tweak_mode, rig.animation_data.action = False, None
        for track in curves.tracks(rig):
            rig.animation_data.nla_tracks.remove(track)
    _refer_to_itself(rig, original)
    visible = [each for each in beside.users_collection if not each.library and beside.visible_get()]
    (visible or [view_layer().layer_collection.collection])[0].objects.link(rig)
    scale = float(np.cbrt(np.linalg.det(rigged.place[:3, :3])))
    world = rigged.place @ before
    world[:3, :3] /= scale
    root = (rigged.skeleton.joints[rigged.skeleton.parents < 0]).mean(axis=0)
    world[:3, 3] = reading.world_matrix(beside)[:3, 3] if _is_near(beside, rigged) else root
    rig.matrix_basis = Matrix(world.tolist())
    if holder := next((each for each in ancestors(beside) if each.type == "EMPTY"), None):
        rig.parent, rig.parent_type = holder, "OBJECT"
        rig.matrix_parent_inverse = Matrix(np.linalg.inv(reading.world_matrix(holder)).tolist())
    view_layer().update()
    inward = np.linalg.inv(reading.world_matrix(rig))
    heads, tails = moved(inward, rigged.skeleton.joints), moved(inward, rigged.tails)
    with _editing(rig) as bones:
        data.use_mirror_x = False
        for bone, head, tail, turn in zip(bones_of(original), heads, tails, rigged.turns, strict=True):
            own = bones[bone.name]
            own.head, own.tail = head.tolist(), tail.tolist()
            own.align_roll((inward[:3, :3] @ turn @ before[:3, :3] @ np.array(bone.matrix_local)[:3, 2]).tolist())
            own.bbone_x, own.bbone_z = scale * bone.bbone_x, scale * bone.bbone_z
    data.use_mirror_x = cast(Armature, original.data).use_mirror_x
    for constraint in (constraint for bone in rig.pose.bones for constraint in bone.constraints):
        for length in {"STRETCH_TO": ["rest_length"], "LIMIT_DISTANCE": ["distance"]}.get(constraint.type, []):
            setattr(constraint, length, 0)  # Blender then measures it anew
    return rig


def _is_near(obj: Object, rigged: Rigged) -> bool:
    joints = rigged.skeleton.joints
    return bool(np.linalg.norm(reading.world_matrix(obj)[:3, 3] - joints.mean(axis=0)) < np.ptp(joints, axis=0).max())


def _refer_to_itself(rig: Object, original: Object) -> None:
    constraints: Any = [constraint for bone in rig.pose.bones for constraint in bone.constraints]
    drivers = [
        each.driver for block in (rig, rig.data) if (data := curves.animation_of(block)) for each in data.drivers
    ]
    holders = [*constraints, *(each for constraint in constraints for each in getattr(constraint, "targets", ()))]
    holders += [target for driver in drivers for variable in driver.variables for target in variable.targets]
    for holder in holders:
        for name in ("target", "pole_target", "space_object", "id"):
            for theirs, ours in ((original, rig), (original.data, rig.data)):
                if getattr(holder, name, None) == theirs:
                    setattr(holder, name, ours)


def bind(piece: Object, rig: Object, skin: Skeleton) -> Generator[None, None, None]:
    """The piece's own armatures and clashing groups are set aside, and recorded so that they can come back."""
    piece[RECORD] = {"version": FORMAT_VERSION, "rig": rig, "unhooked": {}, "resting": {}}
    record, names, renamed, made = piece[RECORD], bones_of(rig).keys(), [], []
    for modifier in piece.modifiers:
        if isinstance(modifier, ArmatureModifier) and modifier.object:
            record["unhooked"][modifier.name], modifier.object = modifier.object, None
    carrier = carrying_bone(piece)
    for own in [carrier[0]] if carrier else deformers(piece):
        if cast(Armature, own.data).pose_position == "POSE":
            record["resting"][own.name], cast(Armature, own.data).pose_position = own, "REST"
    for group in [group for group in piece.vertex_groups if group.name in names]:
        name, group.name = group.name, f"Own {group.name}"
        renamed += [group.name, name]
    levels = np.rint(skin.weights * _LEVELS).astype(int)
    levels[:, 0] += (_LEVELS - levels.sum(axis=1)) * (levels[:, 0] > 0)
    active = piece.vertex_groups.active_index
    for bone in np.unique(skin.bones[levels > 0]):
        group, (vertices, rank) = (
            piece.vertex_groups.new(name=names[bone]),
            np.nonzero((skin.bones == bone) & (levels > 0)),
        )
        for level in np.unique(own_levels := levels[vertices, rank]):
            group.add(vertices[own_levels == level].tolist(), level / _LEVELS, "REPLACE")
        made.append(group.name)
        yield
    piece.vertex_groups.active_index = max(active, 0)
    modifier = cast(ArmatureModifier, piece.modifiers.new("Armature", "ARMATURE"))
    modifier.object = rig
    piece.modifiers.move(len(piece.modifiers) - 1, 0)
    record["groups"], record["renamed"], record["modifier"] = made, renamed, modifier.name
    mesh_of(piece).update()


def unbind(piece: Object) -> None:
    """The rig and its actions go with the last piece that it moves."""
    record = record_of(piece)
    rig, renamed = record.get("rig"), list(record["renamed"])
    for modifier in [each for each in piece.modifiers if isinstance(each, ArmatureModifier)]:
        if modifier.object == rig if rig else modifier.name == record["modifier"]:
            piece.modifiers.remove(modifier)
        elif modifier.name in record["unhooked"]:
            modifier.object = record["unhooked"][modifier.name]
    for name in record["groups"]:
        if name in piece.vertex_groups:
            piece.vertex_groups.remove(piece.vertex_groups[name])
    for aside, name in zip(renamed[::2], renamed[1::2], strict=True):
        if aside in piece.vertex_groups:
            piece.vertex_groups[aside].name = name
    for own in filter(None, record["resting"].values()):
        own.data.pose_position = "POSE"
    del piece[RECORD]
    if rig and not rig.children and not any(rig in deformers(obj) for obj in bpy.data.objects):
        bone_actions.hand_back(rig)
        strips = (strip for track in curves.tracks(rig) for strip in track.strips)
        actions = {player.action for player in (rig.animation_data, *strips) if player and player.action}
        bpy.data.batch_remove([rig, rig.data])
        bpy.data.batch_remove([each for each in actions if bone_actions.RECORD in custom(each) and not each.users])
