"""Rendering the scene as it is, under even white light."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kit.blender.staging import shown
from kit.characters import Array


def set_up(bpy: Any, size: int = 160, engine: str = "CYCLES", samples: int = 12, *, sun: bool = False) -> None:
    scene = bpy.context.scene
    scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
    scene.collection.objects.link(scene.camera)
    scene.camera.data.type, scene.world = "ORTHO", bpy.data.worlds.new("White")
    scene.world.color = (0.55,) * 3 if sun else (1, 1, 1)
    if scene.world.node_tree:
        scene.world.node_tree.nodes["Background"].inputs[0].default_value = (*scene.world.color, 1)
    if sun:
        lamp = bpy.data.objects.new("Sun", bpy.data.lights.new("Sun", "SUN"))
        lamp.data.energy, lamp.rotation_euler = 2.5, (0.9, 0.2, 0.3)
        scene.collection.objects.link(lamp)
    scene.render.engine = "BLENDER_EEVEE_NEXT" if engine == "BLENDER_EEVEE" and bpy.app.version < (5, 0) else engine
    scene.cycles.samples = scene.eevee.taa_render_samples = samples
    scene.cycles.use_denoising, scene.cycles.max_bounces, scene.view_settings.view_transform = False, 2, "Standard"
    scene.render.resolution_x = scene.render.resolution_y = size
    scene.render.film_transparent, scene.render.dither_intensity = True, 0


def aim(bpy: Any, points: Array, width: float | None = None, turn: float = 35) -> None:
    """At the middle of these points, from the front, turned by some degrees and a little from above."""
    camera, low, high = bpy.context.scene.camera, points.min(axis=0), points.max(axis=0)
    camera.rotation_euler = np.radians([80, 0, turn])
    axes, size = np.array(camera.rotation_euler.to_matrix()), float(np.linalg.norm(high - low))
    camera.location = (low + high) / 2 + 3 * size * axes[:, 2]
    camera.data.ortho_scale = width or 2.1 * np.abs((points - (low + high) / 2) @ axes[:, :2]).max()
    camera.data.clip_start, camera.data.clip_end = 0.5 * size, 10 * size


def picture(bpy: Any, frame: int | None = None) -> Array:
    """(rows, columns, 4) from 0 to 1, top row first."""
    if frame is not None:
        bpy.context.scene.frame_set(frame)
    with tempfile.TemporaryDirectory() as folder:
        bpy.context.scene.render.filepath = str(Path(folder, "frame.png"))
        bpy.ops.render.render(write_still=True)
        image = bpy.data.images.load(bpy.context.scene.render.filepath)
        pixels = np.array(image.pixels[:]).reshape(image.size[1], image.size[0], 4)[::-1]
        bpy.data.images.remove(image)
    return pixels


def only(bpy: Any, objects: Sequence[Any]) -> None:
    for obj in bpy.data.objects:
        obj.hide_render = obj.type == "MESH" and obj not in objects


def with_arrivals(root: Any) -> list[Any]:
    """A character's pieces, and the copies that it becomes."""
    return [
        obj
        for obj in (root, *root.children_recursive)
        if obj.type == "MESH"
        and (obj.visible_get() or (obj.animation_data and obj.animation_data.drivers.find("visible_camera")))
    ]


def strip(bpy: Any, objects: Sequence[Any], frames: Sequence[int], turn: float = 35) -> list[Array]:
    """These objects alone, seen from one place."""
    only(bpy, objects)
    seen = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        seen += [shown(obj, world=True) for obj in objects if obj.visible_get()]
    aim(bpy, np.concatenate(seen), turn=turn)
    return [picture(bpy, frame) for frame in frames]


def on_white(pixels: Array) -> Array:
    return pixels[..., :3] * pixels[..., 3:] + 1 - pixels[..., 3:]


def save_sheet(bpy: Any, path: Path, rows: list[list[Array]]) -> None:
    width = max(map(len, rows))
    sheet = np.vstack(
        [np.hstack([*map(on_white, row), *[np.ones_like(on_white(row[0]))] * (width - len(row))]) for row in rows]
    )
    image = bpy.data.images.new("Sheet", sheet.shape[1], len(sheet))
    image.pixels.foreach_set(
        np.pad(sheet[::-1], ((0, 0), (0, 0), (0, 1)), constant_values=1).astype(np.float32).ravel()
    )
    image.file_format = "JPEG" if path.suffix == ".jpg" else "PNG"
    image.save(filepath=str(path.resolve()), quality=85)
    bpy.data.images.remove(image)


def _weighted(pixels: Array) -> Array:
    return np.dstack([pixels[..., :3] * pixels[..., 3:], pixels[..., 3]])


def wrong_pixels(first: Array, second: Array) -> float:
    """In percent of the drawn pixels: those that differ by over 0.15, give or take a pixel."""
    shifts, wrong = [(across, down) for across in (-1, 0, 1) for down in (-1, 0, 1)], np.zeros(first.shape[:2], bool)
    for own, other in ((first, second), (second, first)):
        gaps = [np.abs(_weighted(own) - np.roll(_weighted(other), shift, (0, 1))).max(axis=2) for shift in shifts]
        wrong |= np.min(gaps, axis=0) > 0.15
    return float(100 * wrong.sum() / np.sum(np.maximum(first, second)[..., 3] > 0.5))


def largest_change(frames: list[Array]) -> float:
    """Between two frames, over the mean change."""
    changes = np.abs(np.diff([_weighted(frame) for frame in frames], axis=0)).mean(axis=(1, 2, 3))
    return float(changes.max() / changes.mean())


def see_through(pixels: Array) -> float:
    """In percent of the drawn pixels, less their rim: those with an alpha under 0.85."""
    alpha = pixels[..., 3]
    shifts = [(across, down) for across in (-1, 0, 1) for down in (-1, 0, 1)]
    inner = np.all([np.roll(alpha > 0.15, shift, (0, 1)) for shift in shifts], axis=0)
    return float(100 * np.mean(alpha[inner] < 0.85))
