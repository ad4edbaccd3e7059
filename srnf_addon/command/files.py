"""Characters from files and to files, through Blender's own importers and exporters."""

from collections.abc import Iterable
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Action, Object

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.storage import draft_of
from ..scene import curves
from ..scene.objects import scene, view_layer
from ..scene.reading import arrays
from ..scene.rna import Versioned

INPUTS = ".glb", ".gltf", ".fbx", ".bvh", ".obj", ".ply", ".stl", ".blend"
OUTPUTS = ".glb", ".fbx", ".blend", ".abc"
_ops: Versioned = bpy.ops


def listed(paths: Iterable[Path]) -> list[Path]:
    """Return the files, with each folder replaced by those in it that can be imported."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
            continue
        inside = [file for file in path.iterdir() if file.suffix.lower() in INPUTS and not file.name.startswith(".")]
        if not inside:
            raise SrnfError(f"The folder '{path}' has no file that ends in {', '.join(INPUTS)}.")
        files += sorted(inside)
    return files


def start_afresh(fps: int) -> None:
    """Open an empty file at this frame rate."""
    bpy.ops.wm.read_homefile(use_empty=True)
    scene().render.fps, scene().render.fps_base = fps, 1
    scene().unit_settings.scale_length = 1


def bring_in(path: Path) -> Object:
    """Import a file, and return the one object that holds all of it. Its clips keep their pace in seconds."""
    if not path.is_file():
        raise SrnfError(f"There is no file '{path}'. Check its name.")
    if path.suffix.lower() not in INPUTS:
        raise SrnfError(f"'{path}' cannot be imported. Use a file that ends in {', '.join(INPUTS)}.")
    objects, actions = set(bpy.data.objects), set(bpy.data.actions)
    render = scene().render
    fps = render.fps
    try:
        _import(str(path.absolute()), path.suffix.lower())
    except Exception as error:  # an importer may raise anything on a damaged file
        reason = next((line for line in reversed(str(error).strip().splitlines()) if "Error" in line), str(error))
        raise SrnfError(f"Blender cannot import '{path}' ({reason.strip()}). Export it again.") from error
    finally:
        pace = fps * render.fps_base / render.fps
        render.fps, render.fps_base = fps, 1
    new_objects = [obj for obj in scene().objects if obj not in objects]
    new_actions = [action for action in bpy.data.actions if action not in actions]
    if not np.isclose(pace, 1):
        _retime(new_actions, new_objects, pace)
    # Such a file holds one take, whose name is that of a program.
    of_bones = list(filter(moves_bones, new_actions))
    if path.suffix.lower() == ".fbx" and len(of_bones) == 1:
        of_bones[0].name = path.stem
    return _holder_of(new_objects, path)


def moves_bones(action: Action) -> bool:
    """Return whether an action is a clip of an armature."""
    return any("pose." in curve.data_path for curve in curves.action_curves(action))


def _import(filepath: str, suffix: str) -> None:
    if suffix in (".glb", ".gltf"):
        _ops.import_scene.gltf(filepath=filepath, disable_bone_shape=True, loglevel=40)
    elif suffix == ".fbx":
        _ops.import_scene.fbx(filepath=filepath)
    elif suffix == ".bvh":
        _ops.import_anim.bvh(filepath=filepath, use_fps_scale=True)
    elif suffix == ".blend":
        _append(filepath)
    else:
        getattr(_ops.wm, f"{suffix[1:]}_import")(filepath=filepath)


def _append(filepath: str) -> None:
    """The first scene's collections come whole, so that what is hidden stays so."""
    library: Versioned = bpy.data.libraries.load(filepath)
    with library as (held, wanted):
        wanted.scenes, wanted.actions = held.scenes[:1], held.actions
    (other,) = wanted.scenes
    for collection in other.collection.children:
        scene().collection.children.link(collection)
    for obj in other.collection.objects:
        scene().collection.objects.link(obj)
    view_layer().update()
    for obj in other.objects:
        if not obj.visible_get(view_layer=other.view_layers[0]) and obj.name not in other.view_layers[0].objects:
            obj.hide_viewport = obj.hide_render = True
    scene().render.fps, scene().render.fps_base = other.render.fps, other.render.fps_base
    bpy.data.scenes.remove(other)


def _retime(actions: list[Action], objects: list[Object], pace: float) -> None:
    for action in actions:
        if action.use_frame_range:
            start, end = action.frame_range[:]
            action.frame_range = pace * start, pace * end
        for curve in curves.action_curves(action):
            for name in ("co", "handle_left", "handle_right"):
                points = arrays.read_property(curve.keyframe_points, name, np.float32, 2)
                curve.keyframe_points.foreach_set(name, (points * [pace, 1]).astype(np.float32).ravel())
            curve.update()
    for strip in (strip for obj in objects for strip in curves.strips_of(obj)):
        start, end = strip.action_frame_start, strip.action_frame_end
        strip.action_frame_start, strip.action_frame_end = pace * start, pace * end
        strip.action_frame_start = pace * start


def _holder_of(objects: list[Object], path: Path) -> Object:
    meshes = [obj for obj in objects if obj.type == "MESH"]
    rigs = [obj for obj in objects if obj.type == "ARMATURE"]
    if not (meshes or rigs):
        raise SrnfError(f"'{path}' holds no mesh and no armature. Check what was exported.")
    if not meshes:
        return rigs[0]
    holder = bpy.data.objects.new(path.stem, None)
    scene().collection.objects.link(holder)
    for obj in objects:
        if obj.parent is None and obj.type not in ("CAMERA", "LIGHT"):
            obj.parent = holder
    view_layer().update()
    return holder


def save_scene(path: Path) -> None:
    """Write all that is in the scene as a .blend or an Alembic file, whole or not at all."""
    with draft_of(path) as draft:
        if draft.suffix == ".abc":
            _ops.wm.alembic_export(filepath=str(draft), as_background_job=False, vcolors=True)
        else:
            bpy.ops.wm.save_as_mainfile(filepath=str(draft), copy=True, compress=True, relative_remap=False)
