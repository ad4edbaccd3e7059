"""The armature that we give a character: a fitted copy of the source's, or a new one."""

from collections.abc import Iterator
from contextlib import contextmanager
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
from ..objects import ancestors, bones_of, home_of, make_plain, selected, view_layer
from ..reading import arrays
from ..reading.figures import moved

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


def fitted_copy(original: Object, rigged: Rigged, beside: Object) -> Object:
    """It hangs on the nearest empty above `beside`."""
    rig = plain_copy(original)
    try:
        _fit(rig, original, rigged, beside)
    except BaseException:
        bpy.data.batch_remove([rig, rig.data])
        raise
    return rig


def _fit(rig: Object, original: Object, rigged: Rigged, beside: Object) -> None:
    data, before = cast(Armature, rig.data), arrays.world_matrix(original)
    data.pose_position, rig.show_in_front = "POSE", True
    if rig.animation_data:
        rig.animation_data.action = None
    scale = float(np.cbrt(np.linalg.det(rigged.place[:3, :3])))
    inward = _stand(rig, rigged.place[:3, :3] @ before[:3, :3] / scale, rigged.skeleton.joints, beside)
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


def _stand(rig: Object, axes: Floats, joints: Floats, beside: Object) -> Floats:
    """Puts it at the origin of `beside` if that is near, on the nearest empty above. Returns the way to its space."""
    home_of(beside).objects.link(rig)
    world, origin = np.eye(4), arrays.world_matrix(beside)[:3, 3]
    is_near = np.linalg.norm(origin - joints.mean(axis=0)) < np.ptp(joints, axis=0).max()
    world[:3, :3], world[:3, 3] = axes, origin if is_near else joints[0]
    rig.matrix_basis = Matrix(world.tolist())
    if holder := next((each for each in ancestors(beside) if each.type == "EMPTY"), None):
        rig.parent, rig.parent_type = holder, "OBJECT"
        rig.matrix_parent_inverse = Matrix(np.linalg.inv(arrays.world_matrix(holder)).tolist())
    view_layer().update()
    return np.linalg.inv(arrays.world_matrix(rig))


def new_armature(built: Built, beside: Object, *, connected: bool = True) -> Object:
    """Each bone bends about its own x."""
    rig = bpy.data.objects.new("Rig", bpy.data.armatures.new("Rig"))
    rig.show_in_front, parents = True, built.skeleton.parents
    inward = _stand(rig, np.eye(3), built.skeleton.joints, beside)
    heads, tails = moved(inward, built.skeleton.joints), moved(inward, built.tails)
    with _editing(rig) as bones:
        for name, head, tail, hinge, parent in zip(built.names, heads, tails, built.hinges, parents, strict=True):
            own = bones.new(name)
            own.head, own.tail = head.tolist(), tail.tolist()
            own.align_roll(np.cross(inward[:3, :3] @ hinge, tail - head).tolist())
            if parent >= 0:
                own.parent = bones[built.names[parent]]
                own.use_connect = connected and np.allclose(
                    head, tails[parent], rtol=0, atol=1e-4 * lengths(tail - head)
                )
    return rig
