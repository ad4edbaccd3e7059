"""Transfer, as clothes."""

from dataclasses import dataclass

import numpy as np

from ...mesh.skeleton import Skeleton
from ...support.progress import stage
from ...support.types import Floats, Ints
from ..exchange import Exchange, Shelf
from ..job import Figure, Job


@dataclass
class Dressed:
    """Rows are the garments' vertices, in the source's order."""

    points: Floats
    maps: Floats  # (n, 3, 3): what becomes of the offsets of a garment's own keys
    place: Floats  # (4, 4): from the source as a whole to the target
    skeleton: Skeleton | None
    felt: list[int]  # the target's keys that move the garments
    keys: Shelf  # their offsets
    own_bones: Ints  # the source's, that moved only garments


@dataclass
class TransferClothes(Job[Dressed]):
    source: Figure
    garments: Ints  # for each of its vertices, the garment's number or −1
    target: Figure
    keys: Shelf  # the offsets of the target's
    landmarks: Ints
    ease: float
    influences: int

    def run(self, exchange: Exchange) -> Dressed:
        from ...api import dressing

        source, keys = self.source.prepared(), exchange.shelf()
        with stage(0, 0.85):
            fitted = dressing.clothes_on(source, self.garments, self.target.prepared(), self.landmarks, self.ease)
        with stage(0.85, 1):
            skeleton, offsets = dressing.bound(fitted, self.keys, self.influences)
        for own in offsets.values():
            keys.append(own.astype(np.float32))
        points, maps, place = fitted.refitted
        return Dressed(
            points, maps, place.matrix(), skeleton, list(offsets), keys, dressing.own_bones(source, self.garments)
        )
