"""Numbered landmarks in the viewport."""

import colorsys
from typing import Any

import blf
import bpy
from bpy_extras.view3d_utils import location_3d_to_region_2d

from . import objects, reading
from .pairs import Pair

# The first click of a pair, while the second is awaited.
pending: list[int] = []
_handles: list[Any] = []


def _draw() -> None:
    source, target = objects.panel_pair()
    if not (source and target and source != target and objects.scene().srnf.show_landmarks):
        return
    landmarks = Pair(source, target).landmarks()
    for obj, vertices in ((source, [*landmarks[:, 0].tolist(), *pending]), (target, landmarks[:, 1].tolist())):
        if vertices and obj.visible_get() and not obj.data.is_editmode:
            shown = reading.evaluated(obj).data.vertices
            for number, vertex in enumerate(vertices):
                if vertex < len(shown):
                    _label(obj.matrix_world @ shown[vertex].co, number)


def _label(position: Any, number: int) -> None:
    context: Any = bpy.context
    spot = location_3d_to_region_2d(context.region, context.region_data, position)
    if spot is None:
        return
    blf.size(0, 16 * context.preferences.system.ui_scale)
    size: Any = blf.dimensions(0, "●")
    blf.enable(0, blf.SHADOW)
    blf.shadow(0, 6, 0, 0, 0, 1)
    blf.color(0, *colorsys.hsv_to_rgb(number * 0.618 % 1, 0.7, 1), 1)
    blf.position(0, spot.x - size[0] / 2, spot.y - size[1] / 2, 0)
    blf.draw(0, f"● {number + 1}")
    blf.disable(0, blf.SHADOW)


def start() -> None:
    if not bpy.app.background:
        _handles.append(bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_PIXEL"))


def stop() -> None:
    while _handles:
        bpy.types.SpaceView3D.draw_handler_remove(_handles.pop(), "WINDOW")


def redraw() -> None:
    manager: Any = bpy.context.window_manager
    for window in manager.windows:
        for area in window.screen.areas:
            if area.type == "VIEW_3D":
                area.tag_redraw()
