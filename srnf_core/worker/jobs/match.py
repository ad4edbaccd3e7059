"""Show Match."""

from dataclasses import dataclass

import numpy as np

from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Found, Job, Pairing


@dataclass
class Matched:
    found: Found
    places: tuple[Floats, Floats]  # for each vertex of both: its place on the source, and the confidence there
    faces: list[Floats]  # the points of each


@dataclass
class ShowMatch(Job[Matched]):
    source: Figure
    target: Figure
    pairing: Pairing

    def run(self, exchange: Exchange) -> Matched:
        from ...api.matching import face_points

        source, target = self.source.prepared(), self.target.prepared()
        match, found = self.pairing.match(exchange, source, target)
        own = np.column_stack([self.source.points, match.there.confidence])
        return Matched(
            found,
            (own, np.column_stack([match.back.onto.sample(self.source.points), match.back.confidence])),
            face_points(source, target, match),
        )
