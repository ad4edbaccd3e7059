"""Show Match."""

from dataclasses import dataclass

import numpy as np

from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Found, Job, Pairing


@dataclass
class Matched:
    """A match, and what Blender needs to draw it. Each pair has the source's, and then the target's."""

    found: Found
    places: tuple[Floats, Floats]  # (n, 4) each vertex's position on the source, and the confidence there
    faces: list[Floats]  # (k, 3) the landmarks of the face


@dataclass
class ShowMatch(Job[Matched]):
    """Match two figures."""

    source: Figure
    target: Figure
    pairing: Pairing

    def run(self, exchange: Exchange) -> Matched:
        from ...api.matching import face_points

        source = self.source.prepared()
        target = self.target.prepared()
        match, found = self.pairing.match(exchange, source, target)
        source_places = np.column_stack([self.source.points, match.source_to_target.confidence])
        target_places = np.column_stack(
            [match.target_to_source.points.sample(self.source.points), match.target_to_source.confidence]
        )
        return Matched(found, (source_places, target_places), face_points(source, target, match))
