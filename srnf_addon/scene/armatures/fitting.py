"""The rig that we give a character: a fitted copy of the source's armature."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, Object
from mathutils import Matrix

from ....srnf_core.geometry.measures import lengths, unit
from ....srnf_core.worker.jobs.rig import Rigged
from .. import curves
from ..objects import ancestors, bones_of, custom, home_of, selected, view_layer
from ..reading import arrays
from ..reading.figures import moved
from ..rna import Versioned

_SHORTEST = 4e-6  # Blender deletes a bone that is much shorter


@contextmanager
def _editing(rig: Object) -> Iterator[bpy.types.ArmatureEditBones]:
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


def fitted_copy(original: Object, rigged: Rigged, beside: Object) -> Object:
    """With the original's bones, collections, constraints and drivers. It hangs on the nearest empty above `beside`."""
    rig = original.copy()
    rig.data = data = cast(Armature, original.data).copy()
    try:
        for block in (rig, data):
            if block.override_library:
                block.make_local(clear_liboverride=True)
            for name in [name for name in custom(block).keys() if name.startswith("srnf_")]:  # noqa: SIM118
                del block[name]
        _fit(rig, original, rigged, beside)
    except BaseException:
        bpy.data.batch_remove([rig, data])
        raise
    return rig


def _fit(rig: Object, original: Object, rigged: Rigged, beside: Object) -> None:
    data, before = cast(Armature, rig.data), arrays.world_matrix(original)
    data.pose_position, rig.hide_viewport, rig.show_in_front = "POSE", False, True
    rig.constraints.clear()
    rig.hide_select = False
    rig.parent = None
    if rig.animation_data:
        rig.animation_data.use_tweak_mode, rig.animation_data.action = False, None
        for track in curves.tracks(rig):
            rig.animation_data.nla_tracks.remove(track)
    _refer_to_itself(rig, original)
    home_of(beside).objects.link(rig)
    scale = float(np.cbrt(np.linalg.det(rigged.place[:3, :3])))
    world = rigged.place @ before
    world[:3, :3] /= scale
    root = (rigged.skeleton.joints[rigged.skeleton.parents < 0]).mean(axis=0)
    world[:3, 3] = arrays.world_matrix(beside)[:3, 3] if _is_near(beside, rigged) else root
    rig.matrix_basis = Matrix(world.tolist())
    if holder := next((each for each in ancestors(beside) if each.type == "EMPTY"), None):
        rig.parent, rig.parent_type = holder, "OBJECT"
        rig.matrix_parent_inverse = Matrix(np.linalg.inv(arrays.world_matrix(holder)).tolist())
    view_layer().update()
    inward = np.linalg.inv(arrays.world_matrix(rig))
    heads, tails = moved(inward, rigged.skeleton.joints), moved(inward, rigged.tails)
    tails += unit(tails - heads) * np.maximum(_SHORTEST - lengths(tails - heads), 0)[:, None]
    with _editing(rig) as bones:
        data.use_mirror_x = False
        for bone, head, tail, turn in zip(bones_of(original), heads, tails, rigged.turns, strict=True):
            own = bones[bone.name]
            if own.use_connect and lengths(head - np.array(own.parent.head)) < _SHORTEST:
                own.use_connect = False
            own.head, own.tail = head.tolist(), tail.tolist()
            own.align_roll((inward[:3, :3] @ turn @ before[:3, :3] @ np.array(bone.matrix_local)[:3, 2]).tolist())
            own.bbone_x, own.bbone_z = scale * bone.bbone_x, scale * bone.bbone_z
    data.use_mirror_x = cast(Armature, original.data).use_mirror_x
    for constraint in (constraint for bone in rig.pose.bones for constraint in bone.constraints):
        for length in {"STRETCH_TO": ["rest_length"], "LIMIT_DISTANCE": ["distance"]}.get(constraint.type, []):
            setattr(constraint, length, 0)  # Blender then measures it anew


def _is_near(obj: Object, rigged: Rigged) -> bool:
    joints = rigged.skeleton.joints
    return bool(np.linalg.norm(arrays.world_matrix(obj)[:3, 3] - joints.mean(axis=0)) < np.ptp(joints, axis=0).max())


def _refer_to_itself(rig: Object, original: Object) -> None:
    constraints: list[Versioned] = [constraint for bone in rig.pose.bones for constraint in bone.constraints]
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
