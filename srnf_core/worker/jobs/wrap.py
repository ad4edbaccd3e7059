"""Wrap."""

from dataclasses import dataclass

import numpy as np

from ...mesh.model import with_vertices
from ...mesh.skeleton import Skeleton
from ...support.progress import stage
from ...support.types import Flags, Floats, Ints
from ..exchange import Exchange
from ..job import Figure, Job


@dataclass
class Wrapping:
    """The template on one scan. Rows are its n vertices."""

    points: Floats  # (n, 3) in the world
    maps: Floats  # (n, 3, 3) what becomes of the offsets of its keys
    place: Floats  # (4, 4) from the template as a whole to the scan
    on_the_scan: Flags
    distances: Floats  # (n,) from the scan, for the vertices that lie on it
    skeleton: Skeleton | None  # the template's, fitted inside


@dataclass
class Wrap(Job[list[Wrapping]]):
    """Wrap a template onto each of some scans."""

    template: Figure
    scans: list[Figure]
    landmarks: list[Ints]  # for each scan, (k, 2) vertices of the template and of it
    is_free: Flags  # (n,) the template's vertices that are not drawn to a scan
    as_keys: bool  # whether the scans are expressions of the first, whose results are then aligned with its

    def run(self, exchange: Exchange) -> list[Wrapping]:
        from ...api import wrapping
        from ...geometry.procrustes import fit_similarity
        from ...mesh.prepared import Prepared

        rigged = self.template.prepared()
        # A scan has no bones. The match is best if both are read in the same way, so the template's are left out.
        template = Prepared(rigged.mesh)
        results: list[Wrapping] = []
        for number, (scan, landmarks) in enumerate(zip(self.scans, self.landmarks, strict=True)):
            with stage(number / len(self.scans), (number + 1) / len(self.scans)):
                wrapped = wrapping.wrap_onto(template, scan.prepared().mesh, landmarks, self.is_free)
            points = wrapped.vertices
            if self.as_keys and results:
                points = wrapping.align_expression(points, results[0].points)
            place = fit_similarity(template.vertices, points).matrix()
            skeleton = wrapping.wrapped_skeleton(rigged, wrapped)
            results.append(Wrapping(points, wrapped.maps, place, wrapped.on_the_scan, wrapped.distances, skeleton))
            if self.as_keys and number == 0:
                # The same person is a better start than the template, and keeps the keys free of the difference.
                template = Prepared(with_vertices(template.mesh, np.array(points)))
        return results
