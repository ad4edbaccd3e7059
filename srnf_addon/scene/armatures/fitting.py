"""The armature that we give a character: a fitted copy of the source's, or a new one."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

import bpy
import numpy as np
from bpy.types import Armature, EditBone, Object
from mathutils import Matrix

from ....srnf_core.mesh.skeleton import Skeleton
from ....srnf_core.support.types import Floats, Ints
from .. import curves
from ..objects import (
    ancestors,
    bones_of,
    custom_properties,
    make_plain,
    scene,
    selected,
    view_layer,
    visible_collection_of,
)
from ..reading import arrays
from ..results import records
from ..results.bin import is_binned
from ..rna import Stored
from .constraints import pointers_of

_SHORTEST = 4e-6  # Blender deletes a bone that is much shorter


@contextmanager
def _editing(rig: Object) -> Iterator[bpy.types.ArmatureEditBones]:
    """Bones can only be moved in Edit Mode, which every selected armature would enter."""
    objects, data = view_layer().objects, cast(Armature, rig.data)
    active, selection, mode = objects.active, selected(), rig.mode
    is_excluded = rig.name not in objects
    if is_excluded:
        scene().collection.objects.link(rig)
    was_hidden, was_disabled, was_mirrored = rig.hide_get(), rig.hide_viewport, data.use_mirror_x
    for obj in selection:
        obj.select_set(False)
    rig.hide_viewport = data.use_mirror_x = False
    rig.hide_set(False)
    objects.active = rig
    with bpy.context.temp_override(active_object=rig, object=rig):
        bpy.ops.object.mode_set(mode="EDIT")
        try:
            yield data.edit_bones
        finally:
            bpy.ops.object.mode_set(mode=mode)
            rig.select_set(False)
            rig.hide_set(was_hidden)
            rig.hide_viewport, data.use_mirror_x = was_disabled, was_mirrored
            objects.active = active
            for obj in selection:
                obj.select_set(True)
            if is_excluded:
                scene().collection.objects.unlink(rig)


def plain_copy(original: Object) -> Object:
    """With the original's bones, collections, constraints and drivers, and the animation that it plays."""
    rig = original.copy()
    rig.data = cast(Armature, original.data).copy()
    make_plain(rig, rig.data)
    rig.hide_viewport = rig.hide_select = False
    rig.constraints.clear()
    rig.parent = None
    if rig.animation_data:
        rig.animation_data.use_tweak_mode = False
        heard = curves.evaluated_tracks(rig)
        for track in [track for track in curves.tracks(rig) if track not in heard]:
            rig.animation_data.nla_tracks.remove(track)
    return rig


def assume(rig: Object, model: Object) -> None:
    """Give an armature the model's bones, constraints and drivers. It keeps its actions, and each bone its pose."""
    poses = {bone.name: (bone.rotation_mode, bone.matrix_basis.copy()) for bone in rig.pose.bones}
    _replace_bones(rig, cast(Armature, model.data).copy())
    for model_bone in model.pose.bones:
        bone = rig.pose.bones[model_bone.name]
        curves.copy_fields(model_bone, bone, skip=("name", "matrix", "custom_shape_transform"))
        for name, value in custom_properties(model_bone).items():
            bone[name] = value
        for constraint in model_bone.constraints:
            bone.constraints.copy(constraint)
        bone.rotation_mode, bone.matrix_basis = poses.get(
            bone.name, (model_bone.rotation_mode, model_bone.matrix_basis)
        )
    for driver in curves.drivers_of(model):
        if driver.data_path.startswith("pose."):
            curves.copy_driver(driver, rig)
    for holder, name, _ in pointers_of(rig):
        if getattr(holder, name) in (model, model.data):
            setattr(holder, name, rig if getattr(holder, name) == model else rig.data)
    standard_bones = [name for record in records.read(model) for name in record.bones]
    records.write(rig, [replace(records.read(rig)[0], bones=standard_bones)])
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


def fitted_copy(original: Object, skeleton: Skeleton, place: Floats, pieces: Sequence[Object]) -> Object:
    """A copy of an armature, which the (4, 4) similarity `place` lays on the target, with its bones fitted."""
    rig = plain_copy(original)
    if rig.animation_data:
        rig.animation_data.action = None
    rotation = place[:3, :3] / np.cbrt(np.linalg.det(place[:3, :3]))
    _stand(rig, rotation @ arrays.world_matrix(original)[:3, :3], skeleton.joints, pieces)
    fit_bones(rig, skeleton, place)
    return rig


def fit_bones(rig: Object, skeleton: Skeleton, place: Floats) -> None:
    """Move the bones of a copied armature to the skeleton's, and scale their widths as `place` does."""
    cast(Armature, rig.data).pose_position = "POSE"
    rig.show_in_front = True
    scale = float(np.cbrt(np.linalg.det(place[:3, :3])))
    widths = "bbone_x", "bbone_z", "head_radius", "tail_radius", "envelope_distance"
    before = {bone.name: [getattr(bone, name) for name in widths] for bone in bones_of(rig)}
    with _editing(rig) as bones:
        for name, rest, length in zip(skeleton.names, _local_rest(rig, skeleton), skeleton.lengths, strict=True):
            bone = bones[name]
            if bone.use_connect and np.linalg.norm(rest[:3, 3] - bone.parent.head[:]) < _SHORTEST:
                bone.use_connect = False
            _place_bone(bone, rest, length)
    for placed in bones_of(rig):
        for name, width in zip(widths, before[placed.name], strict=True):
            setattr(placed, name, scale * width)


def _local_rest(rig: Object, skeleton: Skeleton) -> Floats:
    """The (b, 4, 4) rest transforms in the armature's space, where a unit of the world may have another length."""
    return np.linalg.inv(arrays.world_matrix(rig)) @ skeleton.rest


def _place_bone(bone: EditBone, rest: Floats, length: float) -> None:
    head, y_axis = rest[:3, 3], rest[:3, 1]
    bone.head = head.tolist()
    bone.tail = (head + max(length, _SHORTEST / float(np.linalg.norm(y_axis))) * y_axis).tolist()
    bone.align_roll(rest[:3, 2].tolist())


def _topmost(pieces: Sequence[Object]) -> Object:
    return min(pieces, key=lambda piece: len(list(ancestors(piece))))


def origin_of(pieces: Sequence[Object]) -> Floats:
    """Return the (3,) world position of a character's origin."""
    return arrays.world_matrix(_topmost(pieces))[:3, 3]


def _stand(rig: Object, axes: Floats, joints: Floats, pieces: Sequence[Object]) -> None:
    """Put a new armature at the origin of the topmost piece if that is near, on the nearest empty above that."""
    beside = _topmost(pieces)
    visible_collection_of(beside).objects.link(rig)
    origin = origin_of(pieces)
    is_near = np.linalg.norm(origin - joints.mean(axis=0)) < np.ptp(joints, axis=0).max()
    world = np.eye(4)
    world[:3, :3] = axes
    world[:3, 3] = origin if is_near else joints[0]
    rig.matrix_basis = Matrix(world.tolist())
    if holder := next((above for above in ancestors(beside) if above.type == "EMPTY"), None):
        rig.parent, rig.parent_type = holder, "OBJECT"
        rig.matrix_parent_inverse = Matrix(np.linalg.inv(arrays.world_matrix(holder)).tolist())
    view_layer().update()


def new_armature(skeleton: Skeleton, pieces: Sequence[Object], *, connected: bool = True) -> Object:
    rig = bpy.data.objects.new("Rig", bpy.data.armatures.new("Rig"))
    rig.show_in_front = True
    _stand(rig, np.eye(3), skeleton.joints, pieces)
    build_bones(rig, skeleton, connected=connected)
    return rig


def build_bones(rig: Object, skeleton: Skeleton, *, connected: bool = True) -> None:
    """Make the skeleton's bones, or move those that are there. Any other bone stays."""
    with _editing(rig) as edit_bones:
        bones = [edit_bones.get(name) or edit_bones.new(name) for name in skeleton.names]
        for bone in bones:
            bone.use_connect = False
        for bone, rest, length in zip(bones, _local_rest(rig, skeleton), skeleton.lengths, strict=True):
            _place_bone(bone, rest, length)
        for bone, deforms in zip(bones, skeleton.deforms, strict=True):
            bone.use_deform = bool(deforms)
        for bone, parent, is_connected in zip(bones, skeleton.parents, skeleton.connected, strict=True):
            if parent >= 0:
                bone.parent = bones[parent]
                bone.use_connect = connected and bool(is_connected)


def graft_bones(rig: Object, skeleton: Skeleton, parents: Ints, names: Sequence[str]) -> list[str]:
    """Add bones to an armature, and return their names. `parents` number the bones with `names`, and then these."""
    with _editing(rig) as bones:
        added = [bones.new(name) for name in skeleton.names]
        all_bones = [*(bones.get(name) for name in names), *added]
        for bone, rest, length, parent in zip(
            added, _local_rest(rig, skeleton), skeleton.lengths, parents, strict=True
        ):
            _place_bone(bone, rest, length)
            bone.parent = all_bones[parent]
        return [bone.name for bone in added]


def describe_bone(rig: Object, name: str) -> Stored:
    """Return what `rebuild_bones` needs to make a bone again, in a form that a custom property can hold."""
    bone = bones_of(rig)[name]
    return {
        "name": name,
        "parent": bone.parent.name if bone.parent else "",
        "head": bone.head_local[:],
        "tail": bone.tail_local[:],
        "z": bone.matrix_local.col[2][:3],
    }


def rebuild_bones(rig: Object, described: Sequence[Stored]) -> None:
    """Make the bones that `describe_bone` described."""
    with _editing(rig) as bones:
        for row in described:
            bone = bones.new(row["name"])
            bone.head, bone.tail = row["head"], row["tail"]
            bone.align_roll(row["z"])
        for row in described:
            bones[row["name"]].parent = bones.get(row["parent"])


def remove_bones(rig: Object, names: Iterable[str]) -> None:
    with _editing(rig) as bones:
        for name in set(names).intersection(bones.keys()):
            bones.remove(bones[name])
