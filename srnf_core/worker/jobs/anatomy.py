"""Show Anatomy."""

from dataclasses import dataclass
from typing import NamedTuple

from ...support.progress import report
from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Job


class Understood(NamedTuple):
    """One character's anatomy, at the figure's own vertices."""

    weights: Floats  # (n, segments)
    hanging: Floats
    certainty: Floats
    words: str


@dataclass
class ShowAnatomy(Job[list[Understood]]):
    figures: list[Figure]

    def run(self, exchange: Exchange) -> list[Understood]:
        from ...character.character import Character

        results = []
        for number, figure in enumerate(self.figures):
            report(number / len(self.figures), "Reading the bodies")
            character = Character(figure.prepared())
            anatomy = character.anatomy
            values = map(character.gathered, (anatomy.weights, anatomy.hanging, anatomy.certainty))
            results.append(Understood(next(values), next(values), next(values), character.described()))
        return results
