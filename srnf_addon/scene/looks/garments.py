"""The copies of garments that we put on a character."""

from collections.abc import Container, Sequence

import bpy
import numpy as np
from bpy.types import Modifier, Object
from mathutils import Matrix

from ....srnf_core.support.types import Floats
from .. import curves, seals
from ..armatures.bindings import group_digests
from ..characters import Character
from ..objects import bones_of, check_version, custom, deformers, described, home_of, key_block, make_plain, mesh_of
from ..reading import arrays
from ..relations import forget, relations
from ..settings import digest
from . import materials

RECORD, FORMAT_VERSION = "srnf_clothes", 1


def is_garment(obj: Object) -> bool:
    """A duplicate has the record too, under another name."""
    return RECORD in custom(obj) and obj[RECORD].get("name") == obj.name and not obj.library


def worn_by(pieces: Sequence[Object], origins: Container[str] | None = None) -> list[Object]:
    """Those on or among these pieces; and of them only the copies of the `origins`."""
    near = dict.fromkeys([*pieces, *(child for piece in pieces for child in relations().children(piece))])
    return [obj for obj in near if is_garment(obj) and (origins is None or obj[RECORD].get("from") in origins)]


def _needs_the_source(modifier: Modifier) -> bool:
    pointers = (each.identifier for each in modifier.bl_rna.properties if each.type == "POINTER")
    return modifier.type == "SURFACE_DEFORM" or any(isinstance(getattr(modifier, name), Object) for name in pointers)


def copy_on(piece: Object, world: Floats, target: Character) -> tuple[Object, list[str]]:
    """It stands at about `world`, and has lost all that tied it to the source. Also gives what to tell the artist."""
    copy, bones = piece.copy(), {name for rig in deformers(piece) for name in bones_of(rig).keys()}  # noqa: SIM118
    copy.data = mesh_of(piece).copy()
    make_plain(copy, copy.data)
    body = max(target.pieces, key=arrays.vertex_count)
    is_a_collection = isinstance(target.root, bpy.types.Collection)
    (target.root if isinstance(target.root, bpy.types.Collection) else home_of(body)).objects.link(copy)
    materials.wear_originals(copy)
    for animated in filter(None, (copy, copy.data, key_block(copy))):
        animated.animation_data_clear()
    copy.name = copy.data.name = f"{piece.name} on {target.name}"
    copy.hide_viewport = copy.hide_render = copy.show_only_shape_key = False
    copy.constraints.clear()
    tied = [each for each in copy.modifiers if each.type == "ARMATURE" or _needs_the_source(each)]
    notes = [
        f"'{copy.name}' lacks {described(each)}, which works with the source"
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


def _rest(copy: Object) -> str:
    """What a seal does not cover."""
    played = [action.name for block in (copy, key_block(copy)) if block for action in curves.actions_of(block)]
    return digest(group_digests(copy), [slot.name for slot in copy.material_slots], played)


def finish(copy: Object, origin: str) -> None:
    copy[RECORD] = {"version": FORMAT_VERSION, "from": origin, "name": copy.name, "rest": _rest(copy)}
    seals.seal(copy)


def intact(copies: Sequence[Object]) -> list[Object]:
    for copy in copies:
        check_version(copy[RECORD], FORMAT_VERSION, copy.name)
    ours = [copy for copy in copies if seals.is_intact(copy) and copy[RECORD]["rest"] == _rest(copy)]
    needed = seals.used_by_others(ours) if ours else set()
    return [copy for copy in ours if copy not in needed]


def remove(copies: Sequence[Object]) -> list[str]:
    """One that was edited stays, as the artist's. Returns what to tell them."""
    ours, notes = intact(copies), []
    for copy in (copy for copy in copies if copy not in ours):
        notes.append(seals.kept("garment", copy.name))
        del copy[RECORD], copy[seals.SEAL]
    meshes = [copy.data for copy in ours]
    bpy.data.batch_remove(ours)
    seals.discard_unused(meshes)
    forget()
    return notes
