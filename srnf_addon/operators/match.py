"""Showing the match, or each anatomy, as the same colours on both characters."""

import bpy
import numpy as np

from ...srnf_core.matching.colours import anatomy_colours, mark_face_points, match_colours
from ...srnf_core.support.types import Floats
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.anatomy import ShowAnatomy
from ...srnf_core.worker.jobs.match import ShowMatch
from ..scene import characters, viewport
from ..scene.characters import Character
from ..scene.keys.builds import read_build_offsets
from ..scene.objects import check_local, mesh_of
from ..scene.pairs import Pair
from ..scene.reading import arrays
from ..scene.reading.figures import Layout, Reading, have_same_faces
from ..scene.reading.skeletons import add_skeleton
from ..scene.sharing import make_single_user, share_again
from . import options
from .job import JobOperator, ReportingOperator, Steps, run_in_worker

_ATTRIBUTE = "SRNF Match"  # the colour attribute that is painted
_EARLIER_COLOURS = "srnf_earlier_colours"  # on a painted mesh, with the name of the attribute that was active
_ABOUT_ANATOMY = "Paint how each body is read: the head yellow, left limbs green, right limbs blue, and doubt red"


class SRNF_OT_match(options.Objects, options.Fit, JobOperator, bpy.types.Operator):
    """Match the two characters, and paint matching places alike. Red marks doubt, and white a face's points"""

    bl_idname = "srnf.match"
    bl_label = "Show Match"

    anatomy: bpy.props.BoolProperty(
        name="Anatomy", description="Paint how each body is read, in place of the match", options={"SKIP_SAVE"}
    )

    @classmethod
    def description(cls, _context: bpy.types.Context, properties: bpy.types.OperatorProperties) -> str:
        return _ABOUT_ANATOMY if getattr(properties, "anatomy", False) else ""

    def run(self, exchange: Exchange) -> Steps:
        source, target = characters.find_pair(self.source, self.target)
        for piece in (*source.pieces, *target.pieces):
            check_local(piece)
        # Each is read as Transfer reads it, so that the match shown is the one used.
        source_builds = yield from read_build_offsets(source)
        source_reading = Reading(source, subdivided=not have_same_faces(source, target), builds=source_builds)
        target_builds = yield from read_build_offsets(target)
        target_reading = Reading(target, subdivided=False, builds=target_builds)
        for reading in (source_reading, target_reading):
            yield from add_skeleton(reading.character, reading.layout, reading.readers)
        show = self._show_anatomy if self.anatomy else self._show_match
        yield from show(source, target, (source_reading.layout, target_reading.layout))
        viewport.swap_colouring("MATERIAL", "VERTEX")

    def _show_anatomy(self, source: Character, target: Character, layouts: tuple[Layout, Layout]) -> Steps:
        bodies = yield from run_in_worker(ShowAnatomy([layout.figure for layout in layouts]), source, target)

        source, target = (layout.again() for layout in layouts)
        for character, layout, body in zip((source, target), layouts, bodies, strict=True):
            colours = anatomy_colours(body.weights, body.hanging, body.certainty)
            yield from self._paint_character(character, layout, colours, body.face)
        self.report({"INFO"}, ". ".join(body.words for body in bodies))

    def _show_match(self, source: Character, target: Character, layouts: tuple[Layout, Layout]) -> Steps:
        job = ShowMatch(layouts[0].figure, layouts[1].figure, Pair(source, target).pairing(layouts, self.fit))
        matched = yield from run_in_worker(job, source, target)

        source, target = (layout.again() for layout in layouts)
        self.store_match(Pair(source, target), matched.found)
        sides = zip((source, target), layouts, matched.places, matched.faces, strict=True)
        for character, layout, places, face_points in sides:
            colours = match_colours(places[:, :3], places[:, 3], job.source.points)
            yield from self._paint_character(character, layout, colours, face_points)
        self.report({"INFO"}, f"Matched, with confidence {matched.found.confidence:.0%}")

    def _paint_character(self, character: Character, layout: Layout, colours: Floats, face_points: Floats) -> Steps:
        """Write a figure's (n, 4) colours to its pieces, with a dot at each of the (k, 3) world points of its face."""
        mark_face_points(colours, layout.figure.points, face_points)
        for piece, piece_colours in zip(character.pieces, layout.split(colours), strict=True):
            yield None
            if piece.type == "MESH" and len(piece_colours) >= arrays.vertex_count(piece):
                self.report_warnings(make_single_user(piece))
                paint_mesh(mesh_of(piece), piece_colours[: arrays.vertex_count(piece)])
            else:
                self.report_warnings(
                    [f"'{piece.name}' is drawn with other vertices than its own, so it is not painted"]
                )


class SRNF_OT_hide_match(options.Objects, ReportingOperator, bpy.types.Operator):
    """Take the match's colours off both characters. The match itself is kept"""

    bl_idname = "srnf.hide_match"
    bl_label = "Hide"

    def act(self) -> None:
        for character in characters.find_pair(self.source, self.target):
            for piece in painted_pieces(character):
                _unpaint_mesh(mesh_of(piece))
                share_again(piece)
        viewport.swap_colouring("VERTEX", "MATERIAL")


def painted_pieces(character: Character) -> list[bpy.types.Object]:
    """Return the character's pieces that show a match or an anatomy, hidden ones too."""
    pieces = character.pieces if character.is_single_mesh else characters.members(character.root)
    return [piece for piece in pieces if piece.type == "MESH" and _ATTRIBUTE in mesh_of(piece).color_attributes]


def paint_mesh(mesh: bpy.types.Mesh, colours: Floats) -> None:
    """Show (n, 4) colours on a mesh's vertices, until Hide takes them off."""
    attributes = mesh.color_attributes
    if _ATTRIBUTE not in attributes:
        mesh[_EARLIER_COLOURS] = attributes.active_color_name
        rendered_name = attributes.default_color_name
        attributes.new(_ATTRIBUTE, "FLOAT_COLOR", "POINT")
        attributes.default_color_name = rendered_name
    attributes[_ATTRIBUTE].data.foreach_set("color", colours.astype(np.float32).ravel())  # type: ignore[attr-defined]
    attributes.active_color_name = _ATTRIBUTE
    mesh.update()


def _unpaint_mesh(mesh: bpy.types.Mesh) -> None:
    attributes = mesh.color_attributes
    if _ATTRIBUTE in attributes:  # a linked duplicate may have shed it
        attributes.remove(attributes[_ATTRIBUTE])
    earlier_name = mesh.pop(_EARLIER_COLOURS, "")
    if earlier_name in attributes:
        attributes.active_color_name = earlier_name


CLASSES = SRNF_OT_match, SRNF_OT_hide_match
