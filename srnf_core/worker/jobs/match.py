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


@dataclass
class ShowMatch(Job[Matched]):
    source: Figure
    target: Figure
    pairing: Pairing

    def run(self, exchange: Exchange) -> Matched:
        match, found = self.pairing.match(exchange, self.source.prepared(), self.target.prepared())
        own = np.column_stack([self.source.points, match.there.confidence])
        return Matched(
            found, (own, np.column_stack([match.back.onto.sample(self.source.points), match.back.confidence]))
        )
