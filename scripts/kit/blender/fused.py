"""A heavy man whose arms hang at his sides, remeshed so that they are one with his trunk."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

import srnf_core as srnf
from kit import cast
from kit.blender.staging import add_object, shown
from kit.characters import Array
from srnf_core.geometry.measures import lengths

_VOXEL = 0.008  # metres
_CLEAR_OF_THE_ARM = 0.03  # metres: nearer skin lies in the crease, and is of both


def heavy_man(bpy: Any, data: Path) -> tuple[srnf.Mesh, Array]:
    """Return the mesh, and which of its vertices are on the trunk below the armpits by the man's own rig."""
    rig = cast.bring_in(bpy, data, "man")
    body = next(piece for piece in cast.pieces_of(rig) if piece.name.startswith("Body"))
    body.data.shape_keys.key_blocks["Heavy"].value = 1
    man = cast.subject_of(rig, [body])
    points = man.skinned(man.bone_moves({"arm.L": [0, 80, 0], "arm.R": [0, -80, 0]}))
    remeshed = add_object("Fused", points, man.faces.tolist())
    remeshed.modifiers.new("Weld", "WELD").merge_threshold = 1e-5
    remeshed.modifiers.new("Remesh", "REMESH").voxel_size = _VOXEL
    vertices = shown(remeshed)
    triangles = remeshed.evaluated_get(bpy.context.evaluated_depsgraph_get()).data.loop_triangles
    mesh = srnf.Mesh(vertices, np.array([triangle.vertices for triangle in triangles]))

    on_an_arm = man.weights @ (man.below("arm.L") | man.below("arm.R")) > 0.05
    is_clear = cKDTree(points[on_an_arm]).query(vertices)[0] > _CLEAR_OF_THE_ARM
    return mesh, is_clear & (vertices[:, 2] < man.joints[man.bone("arm.L"), 2] - 0.12)


def drag(mesh: srnf.Mesh, is_trunk: Array) -> float:
    """Return how far the trunk goes at most, in metres, when Auto Rig's arms are raised to the level."""
    rig = srnf.auto_rig(mesh)
    assert rig.weights is not None
    none = np.empty(0)
    made = cast.Subject(
        mesh.vertices, mesh.faces, none, none, rig.weights, rig.joints, rig.parents, np.array(rig.names)
    )
    return float(lengths(made.skinned(made.bone_moves({})) - mesh.vertices)[is_trunk].max())
