"""The shared characters and heads in Blender, and how well jobs do on them. For the tests and the benchmarks."""

from pathlib import Path
from typing import Any

import numpy as np

from kit.blender.staging import add_key, add_object, coordinates
from kit.characters import Array

EXPRESSIONS = "eyeBlink_L", "jawOpen", "mouthSmile_L"
UPRIGHT = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])


def core() -> Any:
    from bl_ext.user_default.srnf import srnf_core  # type: ignore[import-not-found]

    return srnf_core


def import_character(bpy: Any, data: Path, name: str) -> Any:
    """The file's largest mesh, as the importer leaves it."""
    before = set(bpy.data.objects)
    bpy.ops.import_scene.gltf(filepath=str(data / "characters" / f"{name}.glb"))
    meshes = [obj for obj in set(bpy.data.objects) - before if obj.type == "MESH"]
    return max(meshes, key=lambda obj: len(obj.data.vertices))


def play(bpy: Any, obj: Any, clip: str) -> tuple[int, int]:
    """Give the object's rig a clip, and return its frame range."""
    action = min(
        (action for action in bpy.data.actions if action.name.startswith(clip)), key=lambda action: len(action.name)
    )
    animation = obj.find_armature().animation_data
    animation.use_nla, animation.action = False, action
    if hasattr(action, "slots"):
        animation.action_slot = action.slots[0]
    return round(action.frame_range[0]), round(action.frame_range[1])


def import_obj(path: Path, name: str) -> Any:
    mesh = core().load(path)
    return add_object(name, mesh.vertices @ UPRIGHT, mesh._polygons.rows())


def add_obj_key(obj: Any, path: Path) -> None:
    add_key(obj, path.stem, core().load(path).vertices @ UPRIGHT)


def expressive_head(data: Path) -> Any:
    head = import_obj(data / "face" / "generic_neutral_mesh.obj", "Head")
    for name in EXPRESSIONS:
        add_obj_key(head, data / "face" / f"{name}.obj")
    return head


def second_head(bpy: Any, data: Path, form: str) -> Any:
    """As it is, "decimated" or "subdivided"."""
    head = import_obj(data / "face" / "identity000.obj", form)
    if form == "decimated":
        head.modifiers.new(form, "DECIMATE").ratio = 0.3
    elif form == "subdivided":
        head.modifiers.new(form, "SUBSURF").levels = 1
    head.data = bpy.data.meshes.new_from_object(head.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    head.modifiers.clear()
    return head


def world_mesh(obj: Any) -> Any:
    points = coordinates(obj.data.vertices) @ np.array(obj.matrix_world)[:3, :3].T
    return core().Mesh(points, [list(polygon.vertices) for polygon in obj.data.polygons], name=obj.name)


def bone_agreement(source: Any, target: Any) -> float:
    """The share of vertices whose strongest bone is within two joints of that of the vertex they land on."""
    from scipy.sparse.csgraph import shortest_path

    bones = source.find_armature().data.bones
    joined = np.array([[bone.parent == other for other in bones] for bone in bones])

    def strongest(obj: Any) -> Array:
        groups = (max(vertex.groups, key=lambda member: member.weight).group for vertex in obj.data.vertices)
        return np.array([bones.find(obj.vertex_groups[group].name) for group in groups])

    landed = core().register(world_mesh(source), world_mesh(target))._match.source_to_target.points.nearest_vertices()
    return float(
        np.mean(
            shortest_path(joined, directed=False, unweighted=True)[strongest(source), strongest(target)[landed]] <= 2
        )
    )
