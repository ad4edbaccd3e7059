"""An armature as a `Skeleton`, and a character's vertex groups as `SkinWeights`."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np
from bpy.types import Object

from ....srnf_core.geometry.measures import lengths
from ....srnf_core.geometry.procrustes import nearest_rotation
from ....srnf_core.mesh.skeleton import Skeleton, SkinWeights
from ....srnf_core.support.limits import MAX_INFLUENCES
from ....srnf_core.support.types import Floats
from ..characters import Character
from ..objects import bones_of, deforming_armatures, mesh_of, modifier_for
from . import arrays
from .figures import Layout, carrying_bone, exact_matrix, run_to_end, transformed


def rest_matrices(rig: Object) -> Floats:
    """The bones' (b, 4, 4) transforms at rest, in the armature's space."""
    columns = arrays.read_property(bones_of(rig), "matrix_local", np.float32, 16)
    return columns.reshape(-1, 4, 4).swapaxes(1, 2).astype(float)


def read_skeleton(rig: Object, world: Floats) -> Skeleton:
    """The bones of an armature that stands at the (4, 4) `world`."""
    bones = bones_of(rig)
    joints = transformed(world, arrays.read_property(bones, "head_local", np.float32, 3))
    tails = transformed(world, arrays.read_property(bones, "tail_local", np.float32, 3))
    z_axes = rest_matrices(rig)[:, :3, 2] @ world[:3, :3].T
    skeleton = Skeleton.from_joints(
        tuple(bones.keys()),
        np.array([bones.find(bone.parent.name) if bone.parent else -1 for bone in bones]),
        joints,
        tails,
        np.cross(tails - joints, z_axes),  # so that z stays Blender's in a mirrored armature too
        connected=arrays.read_property(bones, "use_connect", bool),
        deforms=arrays.read_property(bones, "use_deform", bool),
        has_ik=any(constraint.type == "IK" for bone in rig.pose.bones for constraint in bone.constraints),
    )
    return replace(skeleton, frame=nearest_rotation(world[:3, :3] * np.sign(np.linalg.det(world))).T)


def add_skeleton(
    character: Character, layout: Layout, readers: Sequence[arrays.Reader] = ()
) -> Generator[None, None, None]:
    """Give the figure its armature's bones and weights, if it has any. `readers` are those that it was read by."""
    rig = character.armature
    if rig is None:
        return
    tables: list[Floats] = [np.empty((0, 3))]
    for number, (piece, points) in enumerate(zip(character.pieces, layout.split(layout.figure.points), strict=True)):
        carrier = carrying_bone(piece)
        if rig in deforming_armatures(piece) and piece.type == "MESH":
            rows = yield from read_memberships(piece, readers[number] if readers else None)
            rows = _bone_weights(piece, rig, rows, points)
        elif carrier and carrier[0] == rig:
            rows = np.tile([0.0, bones_of(rig).find(carrier[1]), 1], (len(points), 1))
            rows[:, 0] = np.arange(len(points))
        else:
            continue
        rows[:, 0] += layout.starts[number]
        tables.append(rows)
    rows = np.concatenate(tables)
    if len(rows):
        layout.figure.skeleton = read_skeleton(rig, exact_matrix(rig, arrays.world_matrix(rig)))
        layout.figure.skin = SkinWeights.from_rows(rows, layout.starts[-1], len(bones_of(rig)), MAX_INFLUENCES)


def read_memberships(piece: Object, reader: arrays.Reader | None) -> Generator[None, None, Floats]:
    """Rows of a vertex, a group and a weight, on the vertices that the reader gives the piece."""
    if reader and reader.rebuilt:
        with reader.posed() as shown:
            return run_to_end(arrays.read_vertex_weights(arrays.evaluated_mesh(shown)))
    return (yield from arrays.read_vertex_weights(mesh_of(piece)))


def _bone_weights(piece: Object, rig: Object, memberships: Floats, points: Floats) -> Floats:
    """Rows of a vertex, a bone and a weight, as the piece's Armature modifier reads them."""
    bones, modifier = bones_of(rig), modifier_for(piece, rig)
    numbers = {bone.name: number for number, bone in enumerate(bones) if bone.use_deform}
    bone_of_group = np.array([*(numbers.get(group.name, -1) for group in piece.vertex_groups), -1])
    rows = memberships.copy()
    rows[:, 1] = bone_of_group[np.minimum(rows[:, 1].astype(int), len(piece.vertex_groups))]
    uses_groups = modifier is None or modifier.use_vertex_groups
    rows = rows[(rows[:, 1] >= 0) & (rows[:, 2] > 0) & uses_groups]
    if modifier and modifier.use_bone_envelopes:
        enveloped = _envelope_weights(rig, points)
        rows = np.concatenate([rows, enveloped[~np.isin(enveloped[:, 0], rows[:, 0])]])
    return rows


def _envelope_weights(rig: Object, points: Floats) -> Floats:
    """Rows of a vertex, a bone and a weight, as Blender's envelopes give them to (n, 3) world points."""
    points = transformed(np.linalg.pinv(arrays.world_matrix(rig)), points)
    tables: list[Floats] = [np.empty((0, 3))]
    for number, bone in enumerate(bones_of(rig)):
        offsets = points - bone.head_local[:]
        span = np.subtract(bone.tail_local[:], bone.head_local[:])
        along = np.clip(offsets @ span / (span @ span), 0, 1)
        radii = np.interp(along, (0, 1), (bone.head_radius, bone.tail_radius))
        outside = np.maximum(lengths(offsets - np.outer(along, span)) - radii, 0)
        weights = bone.envelope_weight * (1 - (outside / (bone.envelope_distance or 1e-30)) ** 2)
        vertices = np.flatnonzero((weights > 0) & bone.use_deform)
        tables.append(np.column_stack([vertices, np.full(len(vertices), number), weights[vertices]]))
    return np.concatenate(tables)
