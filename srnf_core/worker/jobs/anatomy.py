"""Show Anatomy."""

from dataclasses import dataclass

from ...support.progress import report
from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Job


@dataclass
class Body:
    """One character's anatomy, at the figure's own vertices."""

    weights: Floats  # (n, segments)
    hanging: Floats  # (n,) 1 on hair, capes and skirts
    certainty: Floats  # (n,) from 0 to 1
    words: str  # a sentence on what the body was read as
    face: Floats  # (k, 3) the landmarks of its face, if it has one


@dataclass
class ShowAnatomy(Job[list[Body]]):
    """Read each figure as a body."""

    figures: list[Figure]

    def run(self, exchange: Exchange) -> list[Body]:
        from ...api.matching import read_vertex_anatomy

        results = []
        for number, figure in enumerate(self.figures):
            report(number / len(self.figures), "Reading the bodies")
            results.append(Body(*read_vertex_anatomy(figure.prepared())))
        return results
