"""Placing and removing landmarks, by clicking or from a script."""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.props import IntProperty
from bpy.types import Context, Event
from bpy_extras import view3d_utils

from ...srnf_core.support.errors import SrnfError
from ..scene import characters, viewport
from ..scene.characters import Character
from ..scene.objects import settings
from ..scene.pairs import Pair, Spot, nearest_vertex, number_of
from ..scene.reading import arrays
from ..scene.reading.figures import Layout, moved
from . import options
from .job import Reporting, Returned
from .lists import hold_in_panel

_ON_THE_MIDDLE = 0.05  # of the mesh's width


def _spot_at(character: Character, number: int) -> Spot:
    starts = np.cumsum([0, *map(arrays.vertex_count, character.pieces)])
    if not 0 <= number < starts[-1]:
        raise SrnfError(f"'{character.name}' has no vertex {number}. Use a number from 0 to {starts[-1] - 1}.")
    index = int(np.searchsorted(starts, number, "right")) - 1
    return Spot(character.pieces[index], int(number - starts[index]))


def _mirrored(character: Character, spot: Spot) -> Spot | None:
    layout, vertex = Layout.of_bases(character), number_of(spot, character)
    points = moved(np.linalg.pinv(layout.anchor), layout.figure.points)
    low, high = points[:, 0].min(), points[:, 0].max()
    across = low + high - points[vertex, 0]
    if abs(across - points[vertex, 0]) < 2 * _ON_THE_MIDDLE * min(high - low, np.ptp(points, axis=0).min() * 2):
        return None
    return _spot_at(character, nearest_vertex(points, np.array([across, *points[vertex, 1:]])))


def _conflict(pair: Pair, spots: Sequence[Spot]) -> str:
    for number, used in enumerate(pair.spots(), 1):
        for spot, other in zip(spots, used, strict=True):
            if spot == other:
                return f"Vertex {spot.vertex} of '{spot.piece.name}' already holds landmark {number}. Remove it first."
    return ""


def _add(pair: Pair, spots: Sequence[Spot], *, mirror: bool) -> None:
    if problem := _conflict(pair, spots):
        raise SrnfError(problem)
    pair.add_landmark(spots)
    if mirror:
        first, second = _mirrored(pair.source, spots[0]), _mirrored(pair.target, spots[1])
        if first and second and not _conflict(pair, (first, second)):
            pair.add_landmark((first, second))


class SRNF_OT_add_landmark(options.Objects, options.Mirror, Reporting, bpy.types.Operator):
    """Pair a vertex of the source with one of the target"""

    bl_idname = "srnf.add_landmark"
    bl_label = "Add Landmark"

    source_vertex: IntProperty(name="Source Vertex", options={"SKIP_SAVE"})
    target_vertex: IntProperty(name="Target Vertex", options={"SKIP_SAVE"})

    def act(self) -> None:
        pair = Pair(*characters.find_pair(self.source, self.target))
        _add(
            pair,
            (_spot_at(pair.source, self.source_vertex), _spot_at(pair.target, self.target_vertex)),
            mirror=self.mirror,
        )


class SRNF_OT_remove_landmark(options.Objects, Reporting, bpy.types.Operator):
    """Remove one pair of landmarks, or all"""

    bl_idname = "srnf.remove_landmark"
    bl_label = "Remove Landmark"

    number: IntProperty(name="Number", description="As shown, from 1; 0 removes all", min=0, options={"SKIP_SAVE"})

    def act(self) -> None:
        pair = Pair(*characters.find_pair(self.source, self.target))
        count = len(pair.landmarks())
        if self.number > count:
            raise SrnfError(
                f"'{pair.source.name}' and '{pair.target.name}' have {count} landmarks. Use a lower number."
            )
        for index in [self.number - 1] if self.number else reversed(range(count)):
            pair.remove_landmark(index)
        viewport.redraw()


class SRNF_OT_pick_landmarks(bpy.types.Operator):
    """Click a point on the source, then the same point on the target. Esc or Enter ends"""

    bl_idname = "srnf.pick_landmarks"
    bl_label = "Pick Landmarks"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    def invoke(self, context: Context, _event: Event) -> Returned:
        try:
            source, target = characters.find_pair("", "")
        except SrnfError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        hold_in_panel(source, target)
        settings().show_landmarks = True
        context.window_manager.modal_handler_add(self)
        context.window.cursor_modal_set("CROSSHAIR")
        self._prompt(context, source)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> Returned:
        if event.value != "PRESS":
            return {"PASS_THROUGH"}
        source, target = characters.panel_pair()
        if event.type in ("ESC", "RET", "RIGHTMOUSE") or not (source and target) or context.mode != "OBJECT":
            self.cancel(context)
            return {"FINISHED"}
        region = _region_under(context, event)
        if event.type != "LEFTMOUSE" or event.alt or region is None:
            return {"PASS_THROUGH"}
        spot = _spot_under(target if viewport.pending else source, region, event)
        if spot is None:
            return {"RUNNING_MODAL"}
        if viewport.pending:
            try:
                _add(Pair(source, target), (viewport.pending.pop(), spot), mirror=settings().mirror)
            except SrnfError as error:
                self.report({"WARNING"}, str(error))
        else:
            viewport.pending.append(spot)
        self._prompt(context, target if viewport.pending else source)
        return {"RUNNING_MODAL"}

    @staticmethod
    def _prompt(context: Context, character: Character) -> None:
        context.workspace.status_text_set(f"Click a point on '{character.name}'. Esc or Enter ends")
        viewport.redraw()

    def cancel(self, context: Context) -> None:
        viewport.pending.clear()
        if context.window:
            context.window.cursor_modal_restore()
            context.workspace.status_text_set(None)
        viewport.redraw()


def _region_under(context: Context, event: Event) -> bpy.types.Region | None:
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


def _spot_under(character: Character, region: bpy.types.Region, event: Event) -> Spot | None:
    at = event.mouse_x - region.x, event.mouse_y - region.y
    origin = view3d_utils.region_2d_to_origin_3d(region, region.data, at)
    direction = view3d_utils.region_2d_to_vector_3d(region, region.data, at)
    hits = []
    for piece in (piece for piece in character.pieces if piece.visible_get() and piece.type == "MESH"):
        inverse = piece.matrix_world.inverted_safe()
        hit, position, _, _ = piece.ray_cast(inverse @ origin, inverse.to_3x3() @ direction)  # type: ignore[attr-defined]
        if hit:
            hits.append(((piece.matrix_world @ position - origin).length, piece, position))
    if not hits:
        return None
    _, piece, position = min(hits, key=lambda each: each[0])
    return Spot(piece, nearest_vertex(arrays.shown_points(piece), position))


CLASSES = SRNF_OT_add_landmark, SRNF_OT_remove_landmark, SRNF_OT_pick_landmarks
