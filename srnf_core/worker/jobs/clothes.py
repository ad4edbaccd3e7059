"""Transfer, as clothes."""

from dataclasses import dataclass

import numpy as np

from ...mesh.skeleton import SkinWeights
from ...support.progress import stage
from ...support.types import Floats, Ints
from ..exchange import Exchange, Shelf
from ..job import Figure, Job

_REFITTING = 0.85  # share of the progress bar


@dataclass
class Dressed:
    """The garments on the target. Rows are their n vertices, in the source's order."""

    points: Floats  # (n, 3)
    maps: Floats  # (n, 3, 3) what becomes of the offsets of a garment's own keys
    place: Floats  # (4, 4) from the source as a whole to the target
    skin: SkinWeights | None  # on the target's bones, if it has any
    felt: list[int]  # the target's keys that move the garments
    keys: Shelf  # the garments' (n, 3) offsets for each of those
    own_bones: Ints  # the source's bones that moved only garments


@dataclass
class TransferClothes(Job[Dressed]):
    """Fit the source's garments onto the target, and bind them to its bones and shape keys."""

    source: Figure
    garments: Ints  # for each of the source's vertices, the garment's number or −1
    target: Figure
    keys: Shelf  # the offsets of each of the target's shape keys
    landmarks: Ints  # (k, 2) vertices of the source and the target
    ease: float  # percent of the height
    influences: int  # the most bones that move one vertex

    def run(self, exchange: Exchange) -> Dressed:
        from ...api import dressing

        source = self.source.prepared()
        with stage(0, _REFITTING):
            outfit = dressing.fit_outfit(source, self.garments, self.target.prepared(), self.landmarks, self.ease)
        with stage(_REFITTING, 1):
            skin, offsets_by_key = dressing.bind_outfit(outfit, self.keys, self.influences)
        keys = exchange.shelf()
        for offsets in offsets_by_key.values():
            keys.append(offsets.astype(np.float32))
        points, maps, place = outfit.refitted
        garment_bones = dressing.garment_bones(source, self.garments)
        return Dressed(points, maps, place.matrix(), skin, list(offsets_by_key), keys, garment_bones)
