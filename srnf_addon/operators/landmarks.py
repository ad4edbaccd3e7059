"""Placing and removing landmarks, by clicking or from a script."""

from typing import Any

import bpy
import numpy as np
from bpy.props import IntProperty
from bpy_extras import view3d_utils

from ...srnf_core.errors import SrnfError
from .. import objects, options, overlay, reading
from ..objects import Object
from ..pairs import Pair, nearest_vertex
from .job import Reporting

_ON_THE_MIDDLE = 0.05  # of the mesh's width


def _mirrored(obj: Object, vertex: int) -> int | None:
    points = reading.basis_points(obj)
    low, high = points[:, 0].min(), points[:, 0].max()
    across = low + high - points[vertex, 0]
    if abs(across - points[vertex, 0]) < 2 * _ON_THE_MIDDLE * min(high - low, np.ptp(points, axis=0).min() * 2):
        return None
    return nearest_vertex(points, (across, *points[vertex, 1:]))


def _conflict(pair: Pair, vertices: tuple[int, int]) -> str:
    for side, obj in enumerate((pair.source, pair.target)):
        if vertices[side] >= len(obj.data.vertices) or vertices[side] < 0:
            return f"'{obj.name}' has no vertex {vertices[side]}. Use a number from 0 to {len(obj.data.vertices) - 1}."
        used = np.flatnonzero(pair.landmarks()[:, side] == vertices[side])
        if len(used):
            return (
                f"Vertex {vertices[side]} of '{obj.name}' already holds landmark {used[0] + 1}. Remove that one first."
            )
    return ""


def _add(pair: Pair, vertices: tuple[int, int], *, mirror: bool) -> None:
    if problem := _conflict(pair, vertices):
        raise SrnfError(problem)
    pair.add_landmark(vertices)
    if mirror:
        first, second = _mirrored(pair.source, vertices[0]), _mirrored(pair.target, vertices[1])
        if first is not None and second is not None and not _conflict(pair, (first, second)):
            pair.add_landmark((first, second))


class SRNF_OT_add_landmark(options.Objects, options.Mirror, Reporting, bpy.types.Operator):
    """Pair a vertex of the source with one of the target"""

    bl_idname = "srnf.add_landmark"
    bl_label = "Add Landmark"

    source_vertex: IntProperty(name="Source Vertex", options={"SKIP_SAVE"})
    target_vertex: IntProperty(name="Target Vertex", options={"SKIP_SAVE"})

    def act(self) -> None:
        pair = Pair(*objects.find_pair(self.source, self.target))
        _add(pair, (self.source_vertex, self.target_vertex), mirror=self.mirror)


class SRNF_OT_remove_landmark(options.Objects, Reporting, bpy.types.Operator):
    """Remove one pair of landmarks, or all"""

    bl_idname = "srnf.remove_landmark"
    bl_label = "Remove Landmark"

    number: IntProperty(name="Number", description="As shown, from 1; 0 removes all", min=0, options={"SKIP_SAVE"})

    def act(self) -> None:
        pair = Pair(*objects.find_pair(self.source, self.target))
        count = len(pair.landmarks())
        if self.number > count:
            raise SrnfError(
                f"'{pair.source.name}' and '{pair.target.name}' have {count} landmarks. Use a lower number."
            )
        for index in [self.number - 1] if self.number else reversed(range(count)):
            pair.remove_landmark(index)
        overlay.redraw()


class SRNF_OT_pick_landmarks(bpy.types.Operator):
    """Click a point on the source, then the same point on the target. Esc or Enter ends"""

    bl_idname = "srnf.pick_landmarks"
    bl_label = "Pick Landmarks"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    def invoke(self, context: Any, _event: Any) -> Any:
        try:
            source, target = objects.find_pair("", "")
        except SrnfError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        settings = context.scene.srnf
        # Landmarks are drawn for the panel's pair, which must now outlast the selection.
        settings.source, settings.target, settings.show_landmarks = source, target, True
        context.window_manager.modal_handler_add(self)
        context.window.cursor_modal_set("CROSSHAIR")
        self._prompt(context, source)
        return {"RUNNING_MODAL"}

    def modal(self, context: Any, event: Any) -> Any:
        if event.value != "PRESS":
            return {"PASS_THROUGH"}
        source, target = objects.panel_pair()
        if event.type in ("ESC", "RET", "RIGHTMOUSE") or not (source and target) or context.mode != "OBJECT":
            self.cancel(context)
            return {"FINISHED"}
        region = _region_under(context, event)
        if event.type != "LEFTMOUSE" or event.alt or region is None:
            return {"PASS_THROUGH"}
        vertex = _vertex_under(target if overlay.pending else source, region, event)
        if vertex is None:
            return {"RUNNING_MODAL"}
        if overlay.pending:
            try:
                _add(Pair(source, target), (overlay.pending.pop(), vertex), mirror=context.scene.srnf.mirror)
            except SrnfError as error:
                self.report({"WARNING"}, str(error))
        else:
            overlay.pending.append(vertex)
        self._prompt(context, target if overlay.pending else source)
        return {"RUNNING_MODAL"}

    @staticmethod
    def _prompt(context: Any, obj: Object) -> None:
        context.workspace.status_text_set(f"Click a point on '{obj.name}'. Esc or Enter ends")
        overlay.redraw()

    def cancel(self, context: Any) -> None:
        overlay.pending.clear()
        if context.window:
            context.window.cursor_modal_restore()
            context.workspace.status_text_set(None)
        overlay.redraw()


def _region_under(context: Any, event: Any) -> Any:
    """The viewport under the mouse, unless a sidebar or toolbar covers it there."""
    for area in context.screen.areas:
        under = {
            region.type: region
            for region in area.regions
            if 0 <= event.mouse_x - region.x < region.width and 0 <= event.mouse_y - region.y < region.height
        }
        if area.type == "VIEW_3D" and set(under) == {"WINDOW"}:
            return under["WINDOW"]
    return None


def _vertex_under(obj: Object, region: Any, event: Any) -> int | None:
    spot, inverse = (event.mouse_x - region.x, event.mouse_y - region.y), obj.matrix_world.inverted_safe()
    origin = view3d_utils.region_2d_to_origin_3d(region, region.data, spot)
    direction = view3d_utils.region_2d_to_vector_3d(region, region.data, spot)
    if not obj.visible_get():
        return None
    hit, position, _, _ = obj.ray_cast(inverse @ origin, inverse.to_3x3() @ direction)
    return nearest_vertex(reading.shown_points(obj), position) if hit else None


CLASSES = SRNF_OT_add_landmark, SRNF_OT_remove_landmark, SRNF_OT_pick_landmarks
