"""The armature that we give a character: a fitted copy of the source's, or a new one."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, Object
from mathutils import Matrix

from ....srnf_core.geometry.measures import lengths, unit
from ....srnf_core.support.types import Floats
from ....srnf_core.worker.jobs.auto_rig import Built
from ....srnf_core.worker.jobs.rig import Rigged
from .. import curves
from ..objects import ancestors, bones_of, custom, home_of, make_plain, selected, view_layer
from ..reading import arrays
from ..reading.figures import moved
from ..results import records
from ..results.bin import is_binned
from .constraints import POINTERS

_SHORTEST = 4e-6  # Blender deletes a bone that is much shorter


@contextmanager
def _editing(rig: Object) -> Iterator[bpy.types.ArmatureEditBones]:
    """Bones can only be moved in Edit Mode, which every selected armature would enter."""
    objects, chosen = view_layer().objects, selected()
    active = objects.active
    for obj in chosen:
        obj.select_set(False)
    was_hidden = rig.hide_get(), rig.hide_viewport
    rig.hide_viewport = False
    rig.hide_set(False)
    objects.active = rig
    with bpy.context.temp_override(active_object=rig, object=rig):
        mode = rig.mode
        bpy.ops.object.mode_set(mode="EDIT")
        try:
            yield cast(Armature, rig.data).edit_bones
        finally:
            bpy.ops.object.mode_set(mode=mode)
            rig.select_set(False)
            rig.hide_set(was_hidden[0])
            rig.hide_viewport = was_hidden[1]
            objects.active = active
            for obj in chosen:
                obj.select_set(True)


def plain_copy(original: Object) -> Object:
    """With the original's bones, collections, constraints and drivers, and the animation that it plays."""
    rig = original.copy()
    rig.data = cast(Armature, original.data).copy()
    make_plain(rig, rig.data)
    rig.hide_viewport = rig.hide_select = False
    rig.constraints.clear()
    rig.parent = None
    if rig.animation_data:
        rig.animation_data.use_tweak_mode, heard = False, curves.heard_tracks(rig)
        for track in [track for track in curves.tracks(rig) if track not in heard]:
            rig.animation_data.nla_tracks.remove(track)
    return rig


def assume(rig: Object, model: Object) -> None:
    """Give an armature the model's bones, constraints and drivers. It keeps its actions, and each bone its pose."""
    poses = {bone.name: (bone.rotation_mode, bone.matrix_basis.copy()) for bone in rig.pose.bones}
    _replace_bones(rig, cast(Armature, model.data).copy())
    for theirs in model.pose.bones:
        bone = rig.pose.bones[theirs.name]
        curves.copy_fields(theirs, bone, skip=("name", "matrix", "custom_shape_transform"))
        for name, value in custom(theirs).items():
            bone[name] = value
        for constraint in theirs.constraints:
            bone.constraints.copy(constraint)
        bone.rotation_mode, bone.matrix_basis = poses.get(bone.name, (theirs.rotation_mode, theirs.matrix_basis))
    for driver in curves.drivers_of(model):
        if driver.data_path.startswith("pose."):
            (rig.animation_data or rig.animation_data_create()).drivers.from_existing(src_driver=driver)
    constraints = [constraint for bone in rig.pose.bones for constraint in bone.constraints]
    pointing = [*constraints, *(target for each in constraints for target in getattr(each, "targets", ()))]
    pointing += [
        target for block in (rig, rig.data) for each in curves.drivers_of(block) for target in curves.targets_of(each)
    ]
    for holder, name in product(pointing, POINTERS):
        if (block := getattr(holder, name, None)) in (model, model.data):
            setattr(holder, name, rig if block == model else rig.data)
    records.write(
        rig, [replace(records.read(rig)[0], bones=[name for each in records.read(model) for name in each.bones])]
    )
    _rescale(rig, np.array(model.matrix_basis) if is_binned(model) else arrays.world_matrix(model))


def _replace_bones(rig: Object, data: Armature) -> None:
    """The constraints and drivers of the old bones go with them. The bin must have a copy."""
    for driver in curves.drivers_of(rig):
        if driver.data_path.startswith("pose."):
            rig.animation_data.drivers.remove(driver)
    for bone in rig.pose.bones:
        for constraint in list(bone.constraints):
            bone.constraints.remove(constraint)
    old, rig.data = rig.data, data
    make_plain(data)
    if not old.users:
        bpy.data.batch_remove([old])
    data.name = rig.name
    view_layer().update()


def _rescale(rig: Object, world: Floats) -> None:
    """Give it the unit of length that an object has whose (4, 4) world matrix this is."""
    ratio = np.cbrt(abs(np.linalg.det(world) / np.linalg.det(arrays.world_matrix(rig))))
    if abs(ratio - 1) > 1e-3:
        rig.scale *= float(ratio)


def fitted_copy(original: Object, rigged: Rigged, beside: Object) -> Object:
    """A new armature with the original's bones, fitted. It hangs on the nearest empty above `beside`."""
    rig = plain_copy(original)
    if rig.animation_data:
        rig.animation_data.action = None
    turn = rigged.place[:3, :3] / np.cbrt(np.linalg.det(rigged.place[:3, :3]))
    _stand(rig, turn @ arrays.world_matrix(original)[:3, :3], rigged.skeleton.joints, beside)
    fit_bones(rig, original, rigged)
    return rig


def fit_bones(rig: Object, original: Object, rigged: Rigged) -> None:
    """Move the bones of a copy of the original to their places in the target."""
    data, before = cast(Armature, rig.data), arrays.world_matrix(original)
    data.pose_position, rig.show_in_front = "POSE", True
    scale = float(np.cbrt(np.linalg.det(rigged.place[:3, :3])))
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
    for bone in bones_of(original):
        for name in ("head_radius", "tail_radius", "envelope_distance"):
            setattr(bones_of(rig)[bone.name], name, scale * getattr(bone, name))


def _stand(rig: Object, axes: Floats, joints: Floats, beside: Object) -> None:
    """Puts it at the origin of `beside` if that is near, on the nearest empty above."""
    home_of(beside).objects.link(rig)
    world, origin = np.eye(4), arrays.world_matrix(beside)[:3, 3]
    is_near = np.linalg.norm(origin - joints.mean(axis=0)) < np.ptp(joints, axis=0).max()
    world[:3, :3], world[:3, 3] = axes, origin if is_near else joints[0]
    rig.matrix_basis = Matrix(world.tolist())
    if holder := next((each for each in ancestors(beside) if each.type == "EMPTY"), None):
        rig.parent, rig.parent_type = holder, "OBJECT"
        rig.matrix_parent_inverse = Matrix(np.linalg.inv(arrays.world_matrix(holder)).tolist())
    view_layer().update()


def new_armature(built: Built, beside: Object, *, connected: bool = True) -> Object:
    rig = bpy.data.objects.new("Rig", bpy.data.armatures.new("Rig"))
    rig.show_in_front = True
    _stand(rig, np.eye(3), built.skeleton.joints, beside)
    build_bones(rig, built, connected=connected)
    return rig


def build_bones(rig: Object, built: Built, *, connected: bool = True) -> None:
    """Make or move the bones of these names, each to bend about its own x. Any other bone stays."""
    inward, parents = np.linalg.inv(arrays.world_matrix(rig)), built.skeleton.parents
    heads, tails = moved(inward, built.skeleton.joints), moved(inward, built.tails)
    with _editing(rig) as bones:
        for name, head, tail, hinge, parent in zip(built.names, heads, tails, built.hinges, parents, strict=True):
            own = bones.get(name) or bones.new(name)
            own.use_connect = False
            own.head, own.tail = head.tolist(), tail.tolist()
            own.align_roll(np.cross(inward[:3, :3] @ hinge, tail - head).tolist())
            if parent >= 0:
                own.parent = bones[built.names[parent]]
                own.use_connect = connected and np.allclose(
                    head, tails[parent], rtol=0, atol=1e-4 * lengths(tail - head)
                )


def remove_bones(rig: Object, names: Iterable[str]) -> None:
    with _editing(rig) as bones:
        for name in set(names).intersection(bones.keys()):
            bones.remove(bones[name])
