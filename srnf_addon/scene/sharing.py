"""A piece gets a mesh of its own while it holds a result, so that its linked duplicates stay as they are."""

import bpy
from bpy.types import Mesh, Object

from . import curves
from .objects import mesh_of, real_users
from .reading import arrays
from .results import records

_SHARED = "srnf_shared_mesh"


def make_single_user(obj: Object) -> list[str]:
    """Returns what to tell the artist."""
    shared = mesh_of(obj)
    if obj.type != "MESH" or real_users(shared) <= 1 or sum(other.data == shared for other in bpy.data.objects) <= 1:
        return []
    obj.data = shared.copy()
    mesh_of(obj)[_SHARED] = shared
    return [f"'{obj.name}' shared its mesh with other objects, and now has its own copy"]


def share_again(obj: Object) -> None:
    """Undo `make_single_user` once the last result is gone, if the two meshes are still alike."""
    mesh = mesh_of(obj)
    shared = None if records.read(obj) else mesh.pop(_SHARED, None)
    if shared and mesh.users == 1 and mesh.unit_test_compare(mesh=shared) == "Same" and _keys(mesh) == _keys(shared):
        obj.data = shared
        bpy.data.meshes.remove(mesh)


def _keys(mesh: Mesh) -> list[object]:
    """What Blender's comparison of two meshes leaves out."""
    found: list[object] = [*mesh.materials, *mesh.keys()]
    if block := mesh.shape_keys:
        found += [(key.name, key.value, key.mute, arrays.key_points(key).tobytes()) for key in block.key_blocks]
        found += curves.summary(curves.played_curves(block))
    return found
