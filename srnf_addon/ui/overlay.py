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

_handles: list[object] = []


def _draw() -> None:
    if not (settings().show_landmarks and (viewport.pending or any(pair.landmarks for pair in settings().pairs))):
        return
    source, target = characters.panel_pair()
    if not (source and target and source != target):
        return
    for number, spots in enumerate([*Pair(source, target).spots(), viewport.pending]):
        for piece, vertex in spots:
            if (
                piece.visible_get()
                and piece.mode != "EDIT"
                and vertex < len(shown := arrays.drawn_mesh(piece).vertices)
            ):
                _label(piece.matrix_world @ shown[vertex].co, number)


def _label(position: Vector, number: int) -> None:
    context = bpy.context
    spot = location_3d_to_region_2d(context.region, context.region_data, position)
    if spot is None:
        return
    blf.size(0, 16 * context.preferences.system.ui_scale)
    size = cast(tuple[float, float], blf.dimensions(0, "●"))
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
