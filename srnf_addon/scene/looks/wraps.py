"""The copies of a template that Wrap puts on a scan."""

from collections.abc import Generator, Sequence

import bpy
import numpy as np
from bpy.types import ArmatureModifier, Object
from mathutils import Matrix

from ....srnf_core.support.types import Flags, Floats
from ....srnf_core.worker.jobs.wrap import Wrapping
from .. import curves
from ..armatures import fitting
from ..armatures.bindings import helpers_of
from ..armatures.constraints import Refitting
from ..characters import Character
from ..keys.builds import build_keys
from ..objects import key_block, make_plain, mesh_of, view_layer, visible_collection_of
from ..parenting import keep_space, reparent
from ..reading import arrays
from ..reading.figures import Layout, carrying_bone, transformed
from ..relations import relations
from ..results import records
from ..results.listing import Results
from ..results.records import Record, Result, Share
from . import garments, materials

_OFF_THE_SCAN = 0.3, 0.3, 0.3, 1.0


def made_of(template: Character, scan: Character) -> Results:
    """Return the copy that an earlier job made of this template on this scan."""
    found = ((obj, records.find(obj, "wrap", added=True)) for obj in relations().in_a_scene)
    shares = [
        Share(obj, record)
        for obj, record in found
        if record and obj.name == record.name and record.origin == scan.anchor and record.piece == template.name
    ]
    return Results({Result("wrap"): shares} if shares else {})


def copy_onto(
    template: Character, layout: Layout, scan: Character, wrapping: Wrapping
) -> Generator[None, None, tuple[list[Object], list[str]]]:
    """Make the wrapped copy of each piece, under a fitted rig or an empty. Also gives what could not be carried."""
    copies = []
    for piece, matrix, points, maps in zip(
        template.pieces, layout.matrices, layout.split(wrapping.points), layout.split(wrapping.maps), strict=True
    ):
        copy = _plain_copy(piece, wrapping.place @ matrix, scan)
        inward = np.linalg.inv(np.array(copy.matrix_basis))
        offsets = yield from garments.carried_offsets(piece, inward[:3, :3] @ maps @ matrix[:3, :3])
        build = sum(key.value * offsets[key.name] for key in build_keys(piece))
        garments.write_shape(copy, transformed(inward, points) - build, offsets)
        copies.append(copy)
    view_layer().update()
    holders, notes = _hang_together(copies, template, scan, wrapping)
    for obj in (*copies, *holders):
        records.write(obj, [Record("wrap", obj.name, added=True, origin=scan.anchor, piece=template.name)])
    return copies, notes


def _plain_copy(piece: Object, world: Floats, scan: Character) -> Object:
    copy = piece.copy()
    copy.data = mesh_of(piece).copy()
    make_plain(copy, copy.data)
    visible_collection_of(scan.pieces[0]).objects.link(copy)
    materials.wear_originals(copy)
    copy.name = copy.data.name = f"{piece.name} on {scan.name}"
    copy.animation_data_clear()
    copy.constraints.clear()
    copy.parent = None
    copy.hide_viewport = copy.hide_render = False
    copy.delta_location, copy.delta_rotation_euler, copy.delta_scale = (0, 0, 0), (0, 0, 0), (1, 1, 1)
    copy.matrix_basis = Matrix(world.tolist())
    return copy


def _hang_together(
    copies: Sequence[Object], template: Character, scan: Character, wrapping: Wrapping
) -> tuple[list[Object], list[str]]:
    """Hang the copies on a fitted copy of the template's rig, or on an empty if they are several. Returns those."""
    original = template.armature
    if original and wrapping.skeleton:
        holder = fitting.fitted_copy(original, wrapping.skeleton, wrapping.place, copies)
        notes = Refitting(holder, original, wrapping.place).refit(None)
        curves.stop_playing(holder)
        for bone in holder.pose.bones:
            bone.matrix_basis = Matrix()
    elif len(copies) > 1:
        holder = bpy.data.objects.new("Wrap", None)
        holder.location = wrapping.points.mean(axis=0).tolist()
        visible_collection_of(copies[0]).objects.link(holder)
        notes = []
    else:
        return [], []
    holder.name = f"{template.name} on {scan.name}"
    view_layer().update()
    for piece, copy in zip(template.pieces, copies, strict=True):
        reparent(copy, holder, np.eye(4))
        if holder.type != "ARMATURE":
            continue
        for modifier in copy.modifiers:
            if isinstance(modifier, ArmatureModifier) and modifier.object == original:
                modifier.object = holder
        if (carrier := carrying_bone(piece)) and carrier[0] == original:
            copy.parent_type, copy.parent_bone = "BONE", carrier[1]
            keep_space(copy, np.eye(4))
    return [holder, *helpers_of(holder)], notes


def add_key(copies: Sequence[Object], name: str, offsets: Sequence[Floats]) -> None:
    """Give each copy a shape key with these (n, 3) offsets in the world."""
    for copy, world_offsets in zip(copies, offsets, strict=True):
        if not key_block(copy):
            copy.shape_key_add(name="Basis", from_mix=False)
        key = copy.shape_key_add(name=name, from_mix=False)
        key.value = 0
        local = world_offsets @ np.linalg.inv(arrays.world_matrix(copy)[:3, :3]).T
        key.points.foreach_set("co", (arrays.basis_points(copy) + local).astype(np.float32).ravel())


def distance_colours(distances: Floats, on_the_scan: Flags) -> Floats:
    """Return (n, 4) colours: blue at a distance of 0, red from 1, and grey off the scan."""
    far = np.clip(distances, 0, 1)[:, None]
    return np.where(on_the_scan[:, None], (1 - far) * [0.05, 0.3, 1, 1] + far * [1, 0.05, 0, 1], _OFF_THE_SCAN)
