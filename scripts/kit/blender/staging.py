"""Making, reading and rendering objects in Blender, for the demo, the benchmarks and the tests."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kit.characters import Array, Build, skeleton, skin_weights


def _bpy() -> Any:
    import bpy

    return bpy


def add_object(name: str, points: Array, faces: Any, location: Sequence[float] = (0, 0, 0)) -> Any:
    bpy = _bpy()
    obj = bpy.data.objects.new(name, bpy.data.meshes.new(name))
    obj.data.from_pydata(np.asarray(points).tolist(), [], [list(map(int, face)) for face in faces])
    obj.location = location
    bpy.context.scene.collection.objects.link(obj)
    return obj


def add_key(obj: Any, name: str, points: Array, value: float = 0.0) -> Any:
    if not obj.data.shape_keys:
        obj.shape_key_add(name="Basis", from_mix=False)
    key = obj.shape_key_add(name=name, from_mix=False)
    key.data.foreach_set("co", np.asarray(points, np.float32).ravel())
    key.value = value
    return key


def coordinates(vertices: Any) -> Array:
    values = np.empty(3 * len(vertices), np.float32)
    vertices.foreach_get("co", values)
    return values.reshape(-1, 3).astype(float)


def _evaluated(obj: Any) -> Any:
    return obj.evaluated_get(_bpy().context.evaluated_depsgraph_get())


def shown(obj: Any, frame: int | None = None, *, world: bool = False) -> Array:
    """The vertices as Blender draws them."""
    if frame is not None:
        _bpy().context.scene.frame_set(frame)
    points = coordinates(_evaluated(obj).data.vertices)
    matrix = np.array(_evaluated(obj).matrix_world) if world else np.eye(4)
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def polygons(obj: Any) -> list[list[int]]:
    return [list(polygon.vertices) for polygon in _evaluated(obj).data.polygons]


def render_sheet(
    path: Path, rows: list[tuple[str, tuple[float, ...], list[tuple[Array, Any]]]], turn: float = 55
) -> None:
    """Each row has a caption, a colour, and meshes that stand on z. A scene of its own is made and removed."""
    bpy = _bpy()
    scene, made = bpy.data.scenes.new("Sheet"), []
    cosine, sine, (lean_cosine, lean_sine) = np.cos(np.radians(turn)), np.sin(np.radians(turn)), (0.97, 0.243)
    view = np.array([[1, 0, 0], [0, lean_sine, lean_cosine], [0, -lean_cosine, lean_sine]]) @ [
        [cosine, sine, 0],
        [-sine, cosine, 0],
        [0, 0, 1],
    ]
    width, height = 1.08 * np.max(
        [np.ptp(points @ view.T, axis=0)[:2] for *_, row in rows for points, _ in row], axis=0
    )
    columns, pitch = max(len(row) for *_, row in rows), height + 0.14 * width

    def place(obj: Any, x: float, y: float, colour: tuple[float, ...]) -> None:
        obj.location, obj.color = (x, y, 0), (*colour, 1)
        scene.collection.objects.link(obj)
        made.append(obj)

    for down, (caption, colour, row) in enumerate(rows):
        for across, (points, faces) in enumerate(row):
            seen = points @ view.T
            obj = add_object("Shape", seen - (seen.max(axis=0) + seen.min(axis=0)) / 2, faces)
            bpy.context.scene.collection.objects.unlink(obj)
            place(obj, (across + 0.5) * width, -(down + 1) * pitch + height / 2, colour)
        text = bpy.data.curves.new("Caption", "FONT")
        text.body, text.size = caption, 0.02 * columns * width
        place(bpy.data.objects.new("Caption", text), 0.05 * width, -down * pitch - 0.11 * width, (0, 0, 0))
    camera = scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
    place(camera, columns * width / 2, -len(rows) * pitch / 2, (0, 0, 0))
    camera.location.z, camera.data.clip_start, camera.data.clip_end = 3 * width, 0.01 * width, 10 * width
    camera.data.type, camera.data.sensor_fit, camera.data.ortho_scale = "ORTHO", "HORIZONTAL", columns * width
    scene.world = bpy.data.worlds.new("Paper")
    scene.world.color, scene.view_settings.view_transform = (1, 1, 1), "Standard"
    scene.render.engine, scene.display.shading.color_type, scene.render.dither_intensity = (
        "BLENDER_WORKBENCH",
        "OBJECT",
        0,
    )
    scene.render.resolution_x, scene.render.resolution_y = 1400, round(1400 * len(rows) * pitch / (columns * width))
    scene.render.image_settings.color_mode, scene.render.image_settings.compression = "RGB", 100
    bpy.ops.render.render(scene=scene.name)
    bpy.data.images["Render Result"].save_render(str(path), scene=scene)
    bpy.data.batch_remove([*made, *(obj.data for obj in made), scene.world, scene])


def add_letters(text: str, voxel: float = 0.0) -> Any:
    """Extruded and upright, as a mesh; remeshed if `voxel` is given."""
    bpy = _bpy()
    curve = bpy.data.curves.new(text, "FONT")
    curve.body, curve.extrude, curve.align_x, curve.align_y = text, 0.1, "CENTER", "CENTER"
    drawing = bpy.data.objects.new("Drawing", curve)
    bpy.context.scene.collection.objects.link(drawing)
    if voxel:
        drawing.modifiers.new("Remesh", "REMESH").voxel_size = voxel
    obj = bpy.data.objects.new(text, bpy.data.meshes.new_from_object(_evaluated(drawing)))
    obj.rotation_euler.x = np.pi / 2
    bpy.context.scene.collection.objects.link(obj)
    bpy.data.batch_remove([drawing, curve])
    return obj


def paint(obj: Any, colour: Sequence[float]) -> Any:
    material = _bpy().data.materials.new(f"{obj.name} Paint")
    material.use_nodes, material.diffuse_color = True, (*colour, 1)
    material.node_tree.nodes["Principled BSDF"].inputs["Base Color"].default_value = (*colour, 1)
    obj.data.materials.clear()
    obj.data.materials.append(material)
    return material


def add_rig(obj: Any, build: Build) -> Any:
    """For a generated character: its armature, which becomes its parent, and its weights."""
    bpy, bones = _bpy(), skeleton(build)
    rig = bpy.data.objects.new(f"{obj.name} Bones", bpy.data.armatures.new(f"{obj.name} Bones"))
    bpy.context.scene.collection.objects.link(rig)
    bpy.context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in bones:
        made = rig.data.edit_bones.new(bone.name)
        made.head, made.tail, made.parent = bone.start, bone.end, rig.data.edit_bones.get(bone.parent)
    bpy.ops.object.mode_set(mode="OBJECT")
    for bone, weights in zip(bones, np.round(skin_weights(build, coordinates(obj.data.vertices)), 2), strict=True):
        group = obj.vertex_groups.new(name=bone.name)
        for weight in np.unique(weights[weights > 0]):
            group.add(np.flatnonzero(weights == weight).tolist(), weight, "REPLACE")
    rig.location, obj.location, obj.parent = obj.location, (0, 0, 0), rig
    obj.modifiers.new("Armature", "ARMATURE").object = rig
    bpy.context.view_layer.update()
    return rig


def key_pose(rig: Any, pose: dict[str, tuple[float, float, float]], frame: int) -> None:
    """One of the generated characters' poses, whose turns are about the world's axes."""
    from mathutils import Euler

    for bone in rig.pose.bones:
        axes = bone.bone.matrix_local.to_quaternion()
        bone.rotation_quaternion = (
            axes.inverted() @ Euler(np.radians(pose.get(bone.name, (0, 0, 0))).tolist()).to_quaternion() @ axes
        )
        bone.keyframe_insert("rotation_quaternion", frame=frame)
