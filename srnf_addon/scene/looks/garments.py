"""The copies of garments that we put on a character."""

from collections.abc import Generator

import bmesh
import bpy
import numpy as np
from bpy.types import Modifier, Object
from mathutils import Matrix

from ....srnf_core.support.types import Floats
from ..characters import Character
from ..objects import (
    bones_of,
    deforming_armatures,
    describe_modifier,
    key_block,
    make_plain,
    mesh_of,
    shape_keys,
    visible_collection_of,
)
from ..reading import arrays
from . import materials


def _needs_the_source(modifier: Modifier) -> bool:
    pointers = (each.identifier for each in modifier.bl_rna.properties if each.type == "POINTER")
    return modifier.type == "SURFACE_DEFORM" or any(isinstance(getattr(modifier, name), Object) for name in pointers)


def copy_on(piece: Object, world: Floats, target: Character) -> tuple[Object, list[str]]:
    """It stands at about `world`, and has lost all that tied it to the source. Also gives what to tell the artist."""
    copy, bones = piece.copy(), {name for rig in deforming_armatures(piece) for name in bones_of(rig).keys()}  # noqa: SIM118
    copy.data = mesh_of(piece).copy()
    make_plain(copy, copy.data)
    body = max(target.pieces, key=arrays.vertex_count)
    is_a_collection = isinstance(target.root, bpy.types.Collection)
    (target.root if isinstance(target.root, bpy.types.Collection) else visible_collection_of(body)).objects.link(copy)
    materials.wear_originals(copy)
    for animated in filter(None, (copy, copy.data, key_block(copy))):
        animated.animation_data_clear()
    copy.name = copy.data.name = f"{piece.name} on {target.name}"
    copy.hide_viewport = copy.hide_render = copy.show_only_shape_key = False
    copy.constraints.clear()
    tied = [each for each in copy.modifiers if each.type == "ARMATURE" or _needs_the_source(each)]
    notes = [
        f"'{copy.name}' lacks {describe_modifier(each)}, which works with the source"
        for each in tied
        if each.type != "ARMATURE"
    ]
    for modifier in tied:
        copy.modifiers.remove(modifier)
    bones |= set(bones_of(target.armature).keys() if target.armature else ())
    for group in [group for group in copy.vertex_groups if group.name in bones]:
        copy.vertex_groups.remove(group)
    is_loose = is_a_collection and not target.armature
    copy.parent, copy.parent_type = target.armature or (body if is_loose else target.anchor), "OBJECT"
    copy.delta_location, copy.delta_rotation_euler, copy.delta_scale = (0, 0, 0), (0, 0, 0), (1, 1, 1)
    copy.matrix_parent_inverse = Matrix(np.linalg.pinv(arrays.world_matrix(copy.parent)).tolist())
    copy.matrix_basis = Matrix(world.tolist())
    return copy, notes


def carried_offsets(piece: Object, maps: Floats) -> Generator[None, None, dict[str, Floats]]:
    """Return the (n, 3) offsets of each of a piece's keys, after a (3, 3) map at each vertex."""
    offsets = {}
    for key in shape_keys(piece):
        offsets[key.name] = np.einsum("nij,nj->ni", maps, (yield from arrays.shape_key_offsets(piece, key)))
    return offsets


def write_shape(copy: Object, basis: Floats, offsets: dict[str, Floats]) -> None:
    """Give a copy these (n, 3) vertices, and each of its keys these offsets from them."""
    mesh_of(copy).vertices.foreach_set("co", basis.astype(np.float32).ravel())
    for key in block.key_blocks if (block := key_block(copy)) else ():
        key.points.foreach_set("co", (basis + offsets.get(key.name, 0)).astype(np.float32).ravel())
        key.relative_key = block.reference_key
        key.vertex_group = ""
    mesh_of(copy).update()


def face_outward(copy: Object, piece: Object) -> None:
    """Reverse the copy's faces if its vertices have become a mirror image of the piece's."""
    before, after = (points - points.mean(axis=0) for points in map(arrays.basis_points, (piece, copy)))
    if np.linalg.det(before.T.astype(float) @ after) >= 0:
        return
    editable = bmesh.new()
    editable.from_mesh(mesh_of(copy))
    bmesh.ops.reverse_faces(editable, faces=editable.faces[:], flip_multires=True)
    editable.to_mesh(mesh_of(copy))
    editable.free()
