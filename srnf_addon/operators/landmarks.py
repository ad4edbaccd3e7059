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
from ..scene.pairs import Pair, PieceVertex, figure_index, nearest_vertex
from ..scene.reading import arrays
from ..scene.reading.figures import Layout, transformed
from . import options
from .job import OperatorStatus, ReportingOperator
from .lists import set_panel_pair

_MIDLINE_TOLERANCE = 0.05  # of the mesh's width; a vertex this near to the midline has no mirror image


def _piece_vertex(character: Character, index: int) -> PieceVertex:
    """Find the vertex with this index, counted through all the character's pieces."""
    starts = np.cumsum([0, *map(arrays.vertex_count, character.pieces)])
    if not 0 <= index < starts[-1]:
        raise SrnfError(f"'{character.name}' has no vertex {index}. Use a number from 0 to {starts[-1] - 1}.")
    piece_index = int(np.searchsorted(starts, index, "right")) - 1
    return PieceVertex(character.pieces[piece_index], int(index - starts[piece_index]))


def _mirror_vertex(character: Character, vertex: PieceVertex) -> PieceVertex | None:
    """Find the vertex on the other side, across the character's local X, or None on the midline."""
    layout = Layout.of_bases(character)
    points = transformed(np.linalg.pinv(layout.anchor), layout.figure.points)
    x, y, z = points[figure_index(vertex, character)]
    low, high = points[:, 0].min(), points[:, 0].max()
    mirrored_x = low + high - x
    width = min(high - low, np.ptp(points, axis=0).min() * 2)
    if abs(mirrored_x - x) < 2 * _MIDLINE_TOLERANCE * width:
        return None
    return _piece_vertex(character, nearest_vertex(points, np.array([mirrored_x, y, z])))


def _find_conflict(pair: Pair, landmark: Sequence[PieceVertex]) -> str:
    """Return a message if either vertex already has a landmark, and otherwise an empty string."""
    for number, existing in enumerate(pair.landmark_vertices(), 1):
        for new, old in zip(landmark, existing, strict=True):
            if new == old:
                return f"Vertex {new.vertex} of '{new.piece.name}' already holds landmark {number}. Remove it first."
    return ""


def _add_landmark(pair: Pair, on_source: PieceVertex, on_target: PieceVertex, *, mirror: bool) -> None:
    if conflict := _find_conflict(pair, (on_source, on_target)):
        raise SrnfError(conflict)
    pair.add_landmark((on_source, on_target))
    if mirror:
        source_mirror = _mirror_vertex(pair.source, on_source)
        target_mirror = _mirror_vertex(pair.target, on_target)
        if source_mirror and target_mirror and not _find_conflict(pair, (source_mirror, target_mirror)):
            pair.add_landmark((source_mirror, target_mirror))


class SRNF_OT_add_landmark(options.Objects, options.Mirror, ReportingOperator, bpy.types.Operator):
    """Pair a vertex of the source with one of the target"""

    bl_idname = "srnf.add_landmark"
    bl_label = "Add Landmark"

    source_vertex: IntProperty(name="Source Vertex", options={"SKIP_SAVE"})
    target_vertex: IntProperty(name="Target Vertex", options={"SKIP_SAVE"})

    def act(self) -> None:
        pair = Pair(*characters.find_pair(self.source, self.target))
        on_source = _piece_vertex(pair.source, self.source_vertex)
        on_target = _piece_vertex(pair.target, self.target_vertex)
        _add_landmark(pair, on_source, on_target, mirror=self.mirror)


class SRNF_OT_remove_landmark(options.Objects, ReportingOperator, bpy.types.Operator):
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
        if self.number:
            pair.remove_landmark(self.number - 1)
        else:
            for index in reversed(range(count)):
                pair.remove_landmark(index)
        viewport.redraw()


class SRNF_OT_pick_landmarks(bpy.types.Operator):
    """Click a point on the source, then the same point on the target. Esc or Enter ends"""

    bl_idname = "srnf.pick_landmarks"
    bl_label = "Pick Landmarks"
    bl_options = {"UNDO", "INTERNAL"}  # noqa: RUF012

    def invoke(self, context: Context, _event: Event) -> OperatorStatus:
        try:
            source, target = characters.find_pair("", "")
        except SrnfError as error:
            self.report({"ERROR"}, str(error))
            return {"CANCELLED"}
        set_panel_pair(source, target)
        settings().show_landmarks = True
        context.window_manager.modal_handler_add(self)
        context.window.cursor_modal_set("CROSSHAIR")
        self._prompt(context, source)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> OperatorStatus:
        if event.value != "PRESS":
            return {"PASS_THROUGH"}
        source, target = characters.panel_pair()
        if event.type in ("ESC", "RET", "RIGHTMOUSE") or not (source and target) or context.mode != "OBJECT":
            self.cancel(context)
            return {"FINISHED"}
        region = _region_under(context, event)
        if event.type != "LEFTMOUSE" or event.alt or region is None:
            return {"PASS_THROUGH"}
        clicked = _vertex_under(target if viewport.pending else source, region, event)
        if clicked is None:
            return {"RUNNING_MODAL"}
        if viewport.pending:
            try:
                _add_landmark(Pair(source, target), viewport.pending.pop(), clicked, mirror=settings().mirror)
            except SrnfError as error:
                self.report({"WARNING"}, str(error))
        else:
            viewport.pending.append(clicked)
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
    """Find the viewport under the mouse, unless a sidebar or toolbar covers it there."""
    for area in context.screen.areas:
        under = {
            region.type: region
            for region in area.regions
            if 0 <= event.mouse_x - region.x < region.width and 0 <= event.mouse_y - region.y < region.height
        }
        if area.type == "VIEW_3D" and set(under) == {"WINDOW"}:
            return under["WINDOW"]
    return None


def _vertex_under(character: Character, region: bpy.types.Region, event: Event) -> PieceVertex | None:
    """Find the vertex nearest to where the mouse's ray first hits the character."""
    pixel = event.mouse_x - region.x, event.mouse_y - region.y
    origin = view3d_utils.region_2d_to_origin_3d(region, region.data, pixel)
    direction = view3d_utils.region_2d_to_vector_3d(region, region.data, pixel)
    hits = []
    for piece in character.pieces:
        if not piece.visible_get() or piece.type != "MESH":
            continue
        to_local = piece.matrix_world.inverted_safe()
        is_hit, position, _, _ = piece.ray_cast(to_local @ origin, to_local.to_3x3() @ direction)  # type: ignore[attr-defined]
        if is_hit:
            distance = (piece.matrix_world @ position - origin).length
            hits.append((distance, piece, position))
    if not hits:
        return None
    _, piece, position = min(hits, key=lambda hit: hit[0])
    return PieceVertex(piece, nearest_vertex(arrays.shown_points(piece), position))


CLASSES = SRNF_OT_add_landmark, SRNF_OT_remove_landmark, SRNF_OT_pick_landmarks
