"""The 3D viewports, and what the landmark tool leaves for the overlay to draw."""

from typing import Literal, cast

import bpy

from .pairs import PieceVertex

# The first click of a pair, while the second is awaited.
pending: list[PieceVertex] = []


def _viewports() -> list[bpy.types.Area]:
    windows = bpy.context.window_manager.windows
    return [area for window in windows for area in window.screen.areas if area.type == "VIEW_3D"]


def redraw() -> None:
    """Ask every 3D viewport to redraw."""
    for area in _viewports():
        area.tag_redraw()


def swap_colouring(before: str, after: Literal["MATERIAL", "VERTEX"]) -> None:
    """Switch the viewports whose solid shading has the colour type `before` to `after`."""
    if bpy.app.background:
        return
    for area in _viewports():
        shading = cast(bpy.types.SpaceView3D, area.spaces.active).shading
        if shading.color_type == before:
            shading.color_type = after
