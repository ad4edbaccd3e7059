"""Showing the match, or each anatomy, as the same colours on both characters."""

import bpy
import numpy as np

from ...srnf_core.character.plan import SEGMENTS
from ...srnf_core.geometry.measures import lengths
from ...srnf_core.support.types import Floats
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.anatomy import Body, ShowAnatomy
from ...srnf_core.worker.jobs.match import ShowMatch
from ..scene import characters, viewport
from ..scene.characters import Character
from ..scene.keys.builds import builds
from ..scene.objects import check_local, mesh_of
from ..scene.pairs import Pair
from ..scene.reading import arrays
from ..scene.reading.figures import Reading, add_skeleton, twins
from ..scene.sharing import make_single_user, share_again
from . import options
from .job import Reporting, Steps, Working, in_the_worker

COLOURS = "SRNF Match"
_EARLIER_COLOURS = "srnf_earlier_colours"
_DOUBT = 0.15  # below this a vertex is marked
_DOT = 0.015  # of a face's height
_RED = np.array([1.0, 0.0, 0.0])
_ABOUT_ANATOMY = "Paint how each body is read: the head yellow, left limbs green, right limbs blue, and doubt red"
_LIMB_SHADES = {"upper arm": 0.0, "forearm": 0.6, "hand": 0.15, "thigh": 0.6, "shin": 0.0, "foot": 0.4, "wing": 0.3}
_SEGMENT_COLOURS = {
    "trunk": (0.65, 0.6, 0.55),
    "neck": (0.9, 0.4, 0.05),
    "head": (0.95, 0.8, 0.1),
    "tail": (0.4, 0.1, 0.6),
    "end of the tail": (0.75, 0.45, 0.9),
    **{
        f"left {name}": (0.02 + 0.6 * shade, 0.35 + 0.9 * shade, 0.03 + 0.3 * shade)
        for name, shade in _LIMB_SHADES.items()
    },
    **{
        f"right {name}": (0.02 + 0.4 * shade, 0.1 + 0.9 * shade, 0.7 + 0.5 * shade)
        for name, shade in _LIMB_SHADES.items()
    },
}


class SRNF_OT_match(options.Objects, options.Fit, Working, bpy.types.Operator):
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
        pair = characters.find_pair(self.source, self.target)
        for piece in (*pair[0].pieces, *pair[1].pieces):
            check_local(piece)
        # Each is read as Transfer reads it, so that the match shown is the one used.
        reads = (
            Reading(pair[0], subdivided=not twins(*pair), builds=(yield from builds(pair[0]))),
            Reading(pair[1], subdivided=False, builds=(yield from builds(pair[1]))),
        )
        for read in reads:
            yield from add_skeleton(read.character, read.layout, read.readers)
        layouts = reads[0].layout, reads[1].layout
        if self.anatomy:
            bodies = yield from in_the_worker(ShowAnatomy([layout.figure for layout in layouts]), *pair)
            pair = layouts[0].again(), layouts[1].again()
            paints, words = list(map(_body_colours, bodies)), ". ".join(body.words for body in bodies)
            faces = [body.face for body in bodies]
        else:
            job = ShowMatch(layouts[0].figure, layouts[1].figure, Pair(*pair).pairing(layouts, self.fit))
            matched = yield from in_the_worker(job, *pair)
            pair = layouts[0].again(), layouts[1].again()
            self.keep(Pair(*pair), matched.found)
            paints, faces = [_pattern(places, job.source.points) for places in matched.places], matched.faces
            words = f"Matched, with confidence {matched.found.confidence:.0%}"
        for character, layout, paint, face in zip(pair, layouts, paints, faces, strict=True):
            _mark(paint, layout.figure.points, face)
            for piece, colours in zip(character.pieces, layout.split(paint), strict=True):
                yield None
                if piece.type == "MESH" and len(colours) >= arrays.vertex_count(piece):
                    self.tell(make_single_user(piece))
                    _paint(mesh_of(piece), colours[: arrays.vertex_count(piece)])
                else:
                    self.tell([f"'{piece.name}' is drawn with other vertices than its own, so it is not painted"])
        viewport.swap_colouring("MATERIAL", "VERTEX")
        self.report({"INFO"}, words)


class SRNF_OT_hide_match(options.Objects, Reporting, bpy.types.Operator):
    """Take the match's colours off both characters. The match itself is kept"""

    bl_idname = "srnf.hide_match"
    bl_label = "Hide"

    def act(self) -> None:
        for character in characters.find_pair(self.source, self.target):
            for piece in painted(character):
                colours = mesh_of(piece).color_attributes
                if COLOURS in colours:  # a linked duplicate may have shed them
                    colours.remove(colours[COLOURS])
                if (earlier := mesh_of(piece).pop(_EARLIER_COLOURS, "")) in colours:
                    colours.active_color_name = earlier
                share_again(piece)
        viewport.swap_colouring("VERTEX", "MATERIAL")


def painted(character: Character) -> list[bpy.types.Object]:
    pieces = character.pieces if character.alone else characters.members(character.root)
    return [piece for piece in pieces if piece.type == "MESH" and COLOURS in mesh_of(piece).color_attributes]


def _pattern(places: Floats, source: Floats) -> Floats:
    """A gradient that tells the limbs apart, under bands that show sliding. Red is kept for doubt."""
    low, extent = source.min(axis=0), np.ptp(source, axis=0)
    gradient = (places[:, :3] - low) / np.maximum(extent, 1e-3 * extent.max())
    bands = np.cos(36 * (places[:, :3] - low) / extent.max()).mean(axis=1, keepdims=True)
    colours = (np.array([0.03, 0.12, 0.08]) + np.array([0.75, 0.85, 0.9]) * gradient**1.5) * (0.75 + 0.25 * bands)
    return _with_doubt(colours, places[:, 3])


def _body_colours(body: Body) -> Floats:
    """Each segment has its colour on every character. What only hangs on the body is darker, and a thing is grey."""
    if not body.weights.any():
        return _with_doubt(np.full((len(body.weights), 3), 0.3), np.ones(len(body.weights)))
    palette = np.array([_SEGMENT_COLOURS[segment.name] for segment in SEGMENTS])
    return _with_doubt(palette[body.weights.argmax(axis=1)] * (1 - 0.65 * body.hanging[:, None]), body.certainty)


def _mark(colours: Floats, points: Floats, face: Floats) -> None:
    """A white dot on each of the face's points, of one vertex at least."""
    for spot in face:
        apart = lengths(points - spot)
        colours[apart <= max(apart.min(), _DOT * np.ptp(face, axis=0).max()), :3] = 1


def _with_doubt(colours: Floats, sure: Floats) -> Floats:
    doubt = np.clip(2 - 2 * sure[:, None] / _DOUBT, 0, 1)
    return np.column_stack([(1 - doubt) * colours + doubt * _RED, np.ones(len(colours))])


def _paint(mesh: bpy.types.Mesh, values: Floats) -> None:
    colours = mesh.color_attributes
    if COLOURS not in colours:
        mesh[_EARLIER_COLOURS] = colours.active_color_name
        rendered = colours.default_color_name
        colours.new(COLOURS, "FLOAT_COLOR", "POINT")
        colours.default_color_name = rendered
    colours[COLOURS].data.foreach_set("color", values.astype(np.float32).ravel())  # type: ignore[attr-defined]
    colours.active_color_name = COLOURS
    mesh.update()


CLASSES = SRNF_OT_match, SRNF_OT_hide_match
