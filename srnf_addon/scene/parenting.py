"""Changing what an object hangs on, without moving it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from bpy.types import Object
from mathutils import Matrix

from ...srnf_core.support.types import Floats
from .objects import bones_of, view_layer
from .reading import arrays
from .relations import forget, relations
from .rna import Stored


def parenting_of(obj: Object) -> Stored:
    """How it hangs on its parent, in a form that a custom property can hold."""
    return {
        "type": obj.parent_type,
        "bone": obj.parent_bone,
        "inverse": np.array(obj.matrix_parent_inverse).ravel().tolist(),
    }


def set_parenting(obj: Object, parent: Object | None, parenting: Stored) -> None:
    obj.parent = parent
    obj.parent_type, obj.parent_bone = parenting["type"], parenting["bone"]
    obj.matrix_parent_inverse = Matrix(np.reshape(parenting["inverse"], (4, 4)).tolist())
    forget()


def _attachment(obj: Object) -> Floats:
    """The (4, 4) world frame of what it hangs on, with all bones at rest."""
    parent = obj.parent
    if parent is None:
        return np.eye(4)
    if parent.type == "ARMATURE" and obj.parent_type == "BONE" and obj.parent_bone in bones_of(parent):
        bone = bones_of(parent)[obj.parent_bone]
        tail = Matrix() if bone.use_relative_parent else bone.matrix_local @ Matrix.Translation((0, bone.length, 0))
        return arrays.world_matrix(parent) @ np.array(tail)
    if parent.type == "ARMATURE" or parent.parent is None or parent.constraints:
        return arrays.world_matrix(parent)
    return parent_space(parent) @ np.array(parent.matrix_basis)


def parent_space(obj: Object) -> Floats:
    """The (4, 4) world frame in which its location, rotation and scale count, with all bones at rest."""
    return _attachment(obj) @ np.array(obj.matrix_parent_inverse) if obj.parent else np.eye(4)


def reparent(obj: Object, parent: Object | None, space: Floats | None = None) -> None:
    """Hang it on another object. Its own transform and keyframes go on counting in the same `space`."""
    space = parent_space(obj) if space is None else space
    obj.parent, obj.parent_type = parent, "OBJECT"
    forget()
    if parent:
        obj.matrix_parent_inverse = Matrix((np.linalg.pinv(_attachment(obj)) @ space).tolist())
        return
    obj.matrix_parent_inverse = Matrix()
    if not np.allclose(space, np.eye(4), atol=1e-5):
        obj.matrix_basis = Matrix(space.tolist()) @ obj.matrix_basis


def place_of(obj: Object) -> Floats:
    """Its (4, 4) world matrix, with all bones at rest."""
    return parent_space(obj) @ np.array(obj.matrix_basis)


def move_to(obj: Object, place: Floats) -> None:
    """Give it this (4, 4) world matrix."""
    if not np.allclose(place_of(obj), place, atol=1e-4):
        obj.matrix_basis = Matrix((np.linalg.pinv(parent_space(obj)) @ place).tolist())
        view_layer().update()


def keep_space(obj: Object, space: Floats) -> None:
    """Let its own transform count in this (4, 4) world frame again, whatever it hangs on now."""
    if not np.allclose(parent_space(obj), space, rtol=0, atol=1e-6):
        obj.matrix_parent_inverse = Matrix((np.linalg.pinv(_attachment(obj)) @ space).tolist())


@contextmanager
def holding_children(rig: Object) -> Iterator[None]:
    """While an armature is rebuilt, what hangs on it keeps its place. A prop that loses its bone takes the nearest."""
    spaces = {child: parent_space(child) for child in relations().children(rig)}
    yield
    for child, space in spaces.items():
        if child.parent_type == "BONE" and child.parent_bone not in bones_of(rig):
            place = np.linalg.pinv(arrays.world_matrix(rig)) @ space @ np.array(child.matrix_basis)[:, 3]
            gaps = [np.linalg.norm(np.array(bone.tail_local) - place[:3]) for bone in bones_of(rig)]
            child.parent_bone = bones_of(rig)[int(np.argmin(gaps))].name
        keep_space(child, space)
