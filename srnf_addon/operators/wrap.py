"""Wrap: a copy of a clean mesh in a scan's shape, with the scan's colours."""

from collections.abc import Generator
from dataclasses import replace

import bpy
import numpy as np
from bpy.types import Object, Operator

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.types import Flags, Floats
from ...srnf_core.worker.exchange import Exchange
from ...srnf_core.worker.jobs.wrap import Wrap, Wrapping
from ..scene import characters, viewport
from ..scene.characters import Character
from ..scene.keys.builds import as_built
from ..scene.looks import baking, wraps
from ..scene.objects import bones_of, check_has_own_vertices, key_block, mesh_of, view_layer
from ..scene.pairs import Pair
from ..scene.reading.figures import Layout, Reading, weights_in
from ..scene.reading.skeletons import add_skeleton
from ..scene.results.batch import Batch
from . import options
from .job import JobOperator, Steps, run_in_worker
from .match import paint_mesh

_FARTHEST = 0.002  # of the size: the distance from the scan that is painted red


class SRNF_OT_wrap(options.Objects, options.Wrap, JobOperator, Operator):
    """Make a copy of the source, a clean mesh, in the shape and colours of the target, a scan"""

    bl_idname = "srnf.wrap"
    bl_label = "Wrap"

    def run(self, exchange: Exchange) -> Steps:
        template = characters.find(self.source, "source")
        if self.to_selected:
            scans = characters.selected_beside(template, self.target)
        else:
            scans = [characters.find(self.target, "target")]
        self._check(template, scans)
        layout = yield from as_built(template)
        yield from add_skeleton(template, layout)
        is_free = np.zeros(len(layout.figure.points), bool)
        if self.mask:
            is_free = (yield from weights_in(template, self.mask)) > 0.5
        readings = [Reading(scan, masked=True) for scan in scans]
        figures = [replace(reading.layout.figure, points=reading.now()) for reading in readings]
        landmarks = [
            Pair(template, scan).pairing((layout, reading.layout), "AUTO").landmarks
            for scan, reading in zip(scans, readings, strict=True)
        ]
        scan_layouts = [reading.layout for reading in readings]
        wrappings = yield from run_in_worker(
            Wrap(layout.figure, figures, landmarks, is_free, self.as_keys), template, *scans
        )

        template = layout.again()
        scans = [scan_layout.again() for scan_layout in scan_layouts]
        self._check(template, scans)
        skeleton = layout.figure.skeleton
        if skeleton and (not template.armature or tuple(bones_of(template.armature).keys()) != skeleton.names):
            raise SrnfError(f"The bones of '{template.name}' were edited while the job ran. Run the job again.")
        copies: list[Object] = []
        for scan, wrapping in zip(scans, wrappings, strict=True):
            if self.as_keys and copies:
                wraps.add_key(copies, scan.name, layout.split(wrapping.points - wrappings[0].points))
            else:
                copies = yield from self._write(template, layout, scan, wrapping)
            self._report_distance(scan, wrapping)

    def _check(self, template: Character, scans: list[Character]) -> None:
        for piece in template.pieces:
            check_has_own_vertices(piece, "a fit")
            if (block := key_block(piece)) and not block.use_relative:
                raise SrnfError(f"'{piece.name}' has absolute shape keys. Turn on Relative in its Shape Keys panel.")
        for scan in scans:
            characters.check_apart(template, scan)

    def _write(
        self, template: Character, layout: Layout, scan: Character, wrapping: Wrapping
    ) -> Generator[None, None, list[Object]]:
        batch = Batch(scan.name)
        batch.take_off(wraps.made_of(template, scan))
        self.report_batch(batch)
        copies, notes = yield from wraps.copy_onto(template, layout, scan, wrapping)
        self.report_warnings(notes)
        view_layer().update()
        size = float(np.ptp(wrapping.points, axis=0).max())
        parts = (layout.split(values) for values in (wrapping.points, wrapping.on_the_scan, wrapping.distances))
        for copy, points, on_the_scan, distances in zip(copies, *parts, strict=True):
            if self.texture_size and on_the_scan.any():
                yield from self._bake(copy, points, on_the_scan, scan)
            if self.show_distance:
                paint_mesh(mesh_of(copy), wraps.distance_colours(distances / (_FARTHEST * size), on_the_scan))
        if self.show_distance:
            viewport.swap_colouring("MATERIAL", "VERTEX")
        return copies

    def _bake(self, copy: Object, points: Floats, on_the_scan: Flags, scan: Character) -> Generator[None, None, None]:
        if not mesh_of(copy).uv_layers:
            self.report_warnings(
                [f"'{copy.name}' has no UVs, so it has no texture. Unwrap the template, and wrap again"]
            )
        elif not baking.can_bake():
            self.report_warnings(["The Cycles add-on is off, so nothing is baked. Turn it on, and wrap again"])
        else:
            yield from baking.bake_scan(copy, points, on_the_scan, scan.pieces, self.texture_size)

    def _report_distance(self, scan: Character, wrapping: Wrapping) -> None:
        distances = wrapping.distances[wrapping.on_the_scan]
        if len(distances):
            mean, largest = (
                bpy.utils.units.to_string("METRIC", "LENGTH", value, precision=2)
                for value in (distances.mean(), distances.max())
            )
            share = f"{wrapping.on_the_scan.mean():.0%} of the vertices lie on '{scan.name}'"
            self.report({"INFO"}, f"{share}, {mean} from it on average and {largest} at most")


CLASSES = (SRNF_OT_wrap,)
