"""Numbered landmarks in the viewport."""

import colorsys
from typing import cast

import blf
import bpy
from bpy_extras.view3d_utils import location_3d_to_region_2d
from mathutils import Vector

from ..scene import characters, viewport
from ..scene.objects import settings
from ..scene.pairs import Pair
from ..scene.reading import arrays

_FONT = 0  # Blender's default font
_FONT_SIZE = 16  # points, at an interface scale of 1
_HUE_STEP = 0.618  # of the colour wheel; the golden ratio keeps successive hues far apart

_handles: list[object] = []


def _draw() -> None:
    if not settings().show_landmarks:
        return
    if not viewport.pending and not any(pair.landmarks for pair in settings().pairs):
        return
    source, target = characters.panel_pair()
    if not (source and target) or source == target:
        return
    for index, landmark in enumerate([*Pair(source, target).landmark_vertices(), viewport.pending]):
        for piece, vertex in landmark:
            if not piece.visible_get() or piece.mode == "EDIT":
                continue
            vertices = arrays.evaluated_mesh(piece).vertices
            if vertex < len(vertices):
                _draw_label(piece.matrix_world @ vertices[vertex].co, index)


def _draw_label(world_position: Vector, index: int) -> None:
    context = bpy.context
    pixel = location_3d_to_region_2d(context.region, context.region_data, world_position)
    if pixel is None:
        return
    blf.size(_FONT, _FONT_SIZE * context.preferences.system.ui_scale)
    dot_width, dot_height = cast(tuple[float, float], blf.dimensions(_FONT, "●"))
    blf.enable(_FONT, blf.SHADOW)
    blf.shadow(_FONT, 6, 0, 0, 0, 1)  # level 6 is an outline
    blf.color(_FONT, *colorsys.hsv_to_rgb(index * _HUE_STEP % 1, 0.7, 1), 1)
    blf.position(_FONT, pixel.x - dot_width / 2, pixel.y - dot_height / 2, 0)
    blf.draw(_FONT, f"● {index + 1}")
    blf.disable(_FONT, blf.SHADOW)


def start() -> None:
    """Begin to draw the landmarks in every viewport."""
    if not bpy.app.background:
        _handles.append(bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_PIXEL"))


def stop() -> None:
    """Remove the draw handler that `start` added."""
    while _handles:
        bpy.types.SpaceView3D.draw_handler_remove(_handles.pop(), "WINDOW")
