"""Transfer, as clothes."""

from dataclasses import dataclass

import numpy as np

from ...mesh.skeleton import Skeleton, SkinWeights
from ...support.progress import stage
from ...support.types import Flags, Floats, Ints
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
    own_bones: Skeleton | None  # those that come along, numbered on from the target's in `skin`
    own_parents: Ints  # theirs, in that numbering
    covered: list[Flags]  # for each garment, the target's vertices that it hides, if they are to be masked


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
    replaced: Ints  # for each of the target's vertices, the number of the piece that the garments replace, or −1
    mask_skin: bool
    brings_bones: bool  # whether the target's rig can take the garments' own bones

    def run(self, exchange: Exchange) -> Dressed:
        from ...api import dressing

        source = self.source.prepared()
        target = self.target.prepared()
        with stage(0, _REFITTING):
            outfit = dressing.fit_outfit(source, self.garments, target, self.landmarks, self.ease, self.replaced)
        with stage(_REFITTING, 1):
            skin, offsets_by_key = dressing.bind_outfit(outfit, self.keys, self.influences)
        keys = exchange.shelf()
        for offsets in offsets_by_key.values():
            keys.append(offsets.astype(np.float32))
        points, maps, place = outfit.refitted
        own = None
        if skin and self.brings_bones:
            own, skin = dressing.bring_bones(source, self.garments, outfit, skin, self.influences)
        bones, parents = own or (None, np.empty(0, int))
        covered = dressing.covered_skin(target, outfit, self.garments) if self.mask_skin else []
        return Dressed(points, maps, place.matrix(), skin, list(offsets_by_key), keys, bones, parents, covered)
