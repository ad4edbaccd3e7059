"""The 3D viewports, and what the landmark tool leaves for the overlay to draw."""

from typing import Literal, cast

import bpy

from .pairs import Spot

# The first click of a pair, while the second is awaited.
pending: list[Spot] = []


def _areas() -> list[bpy.types.Area]:
    windows = bpy.context.window_manager.windows
    return [area for window in windows for area in window.screen.areas if area.type == "VIEW_3D"]


def redraw() -> None:
    for area in _areas():
        area.tag_redraw()


def swap_colouring(before: str, after: Literal["MATERIAL", "VERTEX"]) -> None:
    for area in () if bpy.app.background else _areas():
        shading = cast(bpy.types.SpaceView3D, area.spaces.active).shading
        if shading.color_type == before:
            shading.color_type = after
