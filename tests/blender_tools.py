"""What the add-on's tests share."""

import importlib
import json

import bpy
import numpy as np

from kit.blender.staging import coordinates


def addon(module):
    return importlib.import_module(f"bl_ext.user_default.srnf.srnf_addon.{module}")


def key_names(obj):
    return [key.name for key in obj.data.shape_keys.key_blocks] if obj.data.shape_keys else []


def key(obj, name):
    return obj.data.shape_keys.key_blocks[name]


def offsets(obj, name):
    return coordinates(key(obj, name).data) - coordinates(obj.data.shape_keys.reference_key.data)


def curve_paths(block):
    return [curve.data_path for curve in addon("scene.curves").active_curves(block) or []]


def state():
    """All that a failed job must leave alone."""
    kinds = bpy.data.objects, bpy.data.meshes, bpy.data.shape_keys, bpy.data.actions
    meshes = [
        (key_names(obj), list(obj.data.keys()), coordinates(obj.data.vertices).tobytes())
        for obj in bpy.data.objects
        if obj.type == "MESH"
    ]
    return [kind.keys() for kind in kinds], meshes, len(bpy.context.scene.srnf.pairs), bpy.context.scene.frame_current


def select(*objects):
    """The last becomes active."""
    for obj in bpy.context.scene.objects:
        obj.select_set(obj in objects)
    bpy.context.view_layer.objects.active = objects[-1]


def gap(points, others):
    """The mean distance to the nearest of `others`."""
    return np.mean([np.linalg.norm(others - point, axis=1).min() for point in points[:: len(points) // 200 + 1]])


def reopen(path):
    bpy.ops.wm.save_as_mainfile(filepath=str(path))
    bpy.ops.wm.open_mainfile(filepath=str(path), use_scripts=False)


def round_trip(path):
    """Export the scene, and import it into an empty file."""
    if path.suffix == ".glb":
        bpy.ops.export_scene.gltf(filepath=str(path), export_animation_mode="ACTIVE_ACTIONS")
        bpy.ops.wm.read_homefile(use_empty=True)
        bpy.ops.import_scene.gltf(filepath=str(path), disable_bone_shape=True)
    elif path.suffix == ".fbx":
        bpy.ops.export_scene.fbx(
            filepath=str(path),
            bake_anim_use_nla_strips=False,
            bake_anim_use_all_actions=False,
            bake_anim_simplify_factor=0,
        )
        bpy.ops.wm.read_homefile(use_empty=True)
        bpy.ops.import_scene.fbx(filepath=str(path), anim_offset=0)
    else:
        bpy.ops.wm.alembic_export(filepath=str(path), as_background_job=False)
        bpy.ops.wm.read_homefile(use_empty=True)
        bpy.ops.wm.alembic_import(filepath=str(path), as_background_job=False)


def remove_for_good(name, **options):
    bpy.ops.srnf.remove_result(object=name, **options)
    bpy.ops.srnf.empty_bin()


def in_the_bin():
    return [entry.result.label for entry in addon("scene.results.bin").entries()]


def results_on(root):
    addon("scene.relations").forget()
    return [tuple(result) for result in addon("scene.results.listing").results_on(root)]


def scene_objects():
    return sorted(bpy.context.scene.objects.keys())


def curves_of(action):
    return addon("scene.curves").action_curves(action)


def has_keyframe_at(action, frame):
    return any(point.co.x == frame for curve in curves_of(action) for point in curve.keyframe_points)


def in_edit_mode(obj, work=lambda: None):
    select(obj)
    bpy.ops.object.mode_set(mode="EDIT")
    work()
    bpy.ops.object.mode_set(mode="OBJECT")


def gltf_of(path, **options):
    """The JSON of the scene as Blender's own exporter writes it."""
    bpy.ops.export_scene.gltf(filepath=str(path.with_suffix(".gltf")), export_format="GLTF_SEPARATE", **options)
    return json.loads(path.with_suffix(".gltf").read_text())
