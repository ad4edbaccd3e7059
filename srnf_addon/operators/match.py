"""Showing the match as the same colours on both meshes."""

from typing import Any

import bpy
import numpy as np

from ...srnf_core._types import Floats
from ...srnf_core.worker.exchange import Exchange
from .. import objects, options, reading
from ..objects import Object
from ..pairs import Pair
from .job import Job, Reporting, Sent, Steps, Task

COLOURS = "SRNF Match"
_EARLIER_COLOURS = "srnf_earlier_colours"
_DOUBT = 0.15  # below this a vertex is marked
_RED = np.array([1.0, 0.0, 0.0])


class SRNF_OT_match(options.Objects, Job, bpy.types.Operator):
    """Match the two meshes, and paint matching places alike. Red marks doubtful regions"""

    bl_idname = "srnf.match"
    bl_label = "Show Match"

    def run(self, exchange: Exchange) -> Steps:
        pair = objects.find_pair(self.source, self.target)
        # Each is read as Transfer reads it, so that the match shown is the one used.
        sent, rests, twins = [], [], reading.same_faces(*pair)
        for tag, obj in zip(("source", "target0"), pair, strict=True):
            objects.check_local(obj)
            rests.append(
                reading.Reader(obj, frozenset() if tag == "source" and not twins else reading.SUBDIVIDING).rest
            )
            sent.append(Sent(exchange, tag, obj, rests[-1]))
            yield None
        Pair(*pair).send(exchange, "target0", rests[0].points, rests[1].points)
        yield Task("match", f"'{pair[0].name}' and '{pair[1].name}'", {})

        pair = sent[0].again(), sent[1].again()
        Pair(*pair).receive(exchange, "target0")
        places = [exchange.get(f"{mesh.tag}.places") for mesh in sent]
        for obj, own in zip(pair, places, strict=True):
            yield None
            if len(own) >= len(obj.data.vertices):
                _paint(obj, _pattern(own, places[0][:, :3])[: len(obj.data.vertices)])
            else:
                self.tell([f"A modifier removes vertices of '{obj.name}', so it is not painted. Apply the modifier"])
        _set_shading("MATERIAL", "VERTEX")
        self.report({"INFO"}, f"Matched, with confidence {exchange.hear('confidence'):.0%}")


class SRNF_OT_hide_match(options.Objects, Reporting, bpy.types.Operator):
    """Take the match's colours off both meshes. The match itself is kept"""

    bl_idname = "srnf.hide_match"
    bl_label = "Hide"

    def act(self) -> None:
        for obj in objects.find_pair(self.source, self.target):
            colours = obj.data.color_attributes
            if COLOURS in colours:
                colours.remove(colours[COLOURS])
                if (earlier := obj.data.pop(_EARLIER_COLOURS, "")) in colours:
                    colours.active_color_name = earlier
        _set_shading("VERTEX", "MATERIAL")


def _pattern(places: Floats, source: Floats) -> Floats:
    """A gradient that tells the limbs apart, under bands that show sliding. Red is kept for doubt."""
    low, extent = source.min(axis=0), np.ptp(source, axis=0)
    gradient = (places[:, :3] - low) / np.maximum(extent, 1e-3 * extent.max())
    bands = np.cos(36 * (places[:, :3] - low) / extent.max()).mean(axis=1, keepdims=True)
    colours = (np.array([0.03, 0.12, 0.08]) + np.array([0.75, 0.85, 0.9]) * gradient**1.5) * (0.75 + 0.25 * bands)
    doubt = np.clip(2 - 2 * places[:, 3:] / _DOUBT, 0, 1)
    return np.column_stack([(1 - doubt) * colours + doubt * _RED, np.ones(len(places))])


def _paint(obj: Object, values: Floats) -> None:
    colours = obj.data.color_attributes
    if COLOURS not in colours:
        obj.data[_EARLIER_COLOURS] = colours.active_color_name
        rendered = colours.default_color_name
        colours.new(COLOURS, "FLOAT_COLOR", "POINT")
        colours.default_color_name = rendered
    colours[COLOURS].data.foreach_set("color", values.astype(np.float32).ravel())
    colours.active_color_name = COLOURS
    obj.data.update()


def _set_shading(before: str, after: str) -> None:
    screen: Any = None if bpy.app.background else bpy.context.screen
    for area in screen.areas if screen else ():
        if area.type == "VIEW_3D" and area.spaces.active.shading.color_type == before:
            area.spaces.active.shading.color_type = after


CLASSES = SRNF_OT_match, SRNF_OT_hide_match
