"""What Auto Rig, Rig and Weights share: reading a target's body apart from its garments, and binding both."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from bpy.types import Object

from ...srnf_core.mesh.skeleton import Skeleton
from ...srnf_core.support.types import Ints
from ...srnf_core.worker.job import Job, Result
from ...srnf_core.worker.jobs.rig import WithGarments
from ..scene.armatures import bindings
from ..scene.characters import Character
from ..scene.keys.builds import as_built
from ..scene.objects import deformers
from ..scene.reading.figures import Layout, carrying_bone
from ..scene.results import records
from .job import Steps


@dataclass
class Wearer:
    """A character that is about to get weights. Props on the bones of our own rig stay as they are."""

    body: Layout
    garments: Layout | None  # those that Clothes made, which take their weights from the body
    overwrite: bool
    _pieces: tuple[Object, ...] = ()  # of the body and then of the garments, once they are found again

    @classmethod
    def read(cls, target: Character, *, overwrite: bool) -> Generator[None, None, "Wearer"]:
        if rig := bindings.our_rig(target):
            carriers = {piece: carrying_bone(piece) for piece in target.pieces if not deformers(piece)}
            target = target.without([piece for piece, carrier in carriers.items() if carrier and carrier[0] == rig])
        bindings.check_riggable(target, overwrite=overwrite)
        garments = target.without(target.body.pieces)
        body = yield from as_built(target.body)
        return cls(body, (yield from as_built(garments)) if garments.pieces else None, overwrite)

    def dressed(self, job: Job[Result], influences: int) -> WithGarments[Result]:
        """The job that weights the body, followed by weights for the garments."""
        return WithGarments(job, self.body.figure, self.garments.figure if self.garments else None, influences)

    def again(self) -> Character:
        """All its pieces, found and checked anew after the wait for the worker."""
        body = self.body.again()
        target = Character(body.root, body.pieces + (self.garments.again().pieces if self.garments else ()))
        bindings.check_riggable(target, overwrite=self.overwrite)
        self._pieces = target.pieces
        return target

    def bind(
        self,
        rig: Object,
        skin: Skeleton,
        garment_skin: Skeleton | None,
        manner: bindings.Manner | None = None,
        *,
        borrowed: bool = False,
    ) -> Steps:
        """Write the weights of pieces that hang on the rig already. A `borrowed` rig is another character's."""
        manner = manner or bindings.Manner()
        pieces = iter(self._pieces)
        for vertices, piece in zip(_vertices(self.body), pieces, strict=False):
            mask = None if manner.mask is None else manner.mask[vertices]
            yield from bindings.bind(piece, rig, skin.take(vertices), manner._replace(mask=mask), borrowed=borrowed)
        if self.garments and garment_skin:
            for vertices, piece in zip(_vertices(self.garments), pieces, strict=True):
                unmasked = manner._replace(mask=None)
                yield from bindings.bind(piece, rig, garment_skin.take(vertices), unmasked, borrowed=True)


def _vertices(layout: Layout) -> list[Ints]:
    return layout.split(np.arange(layout.starts[-1]))


def name_rig(rig: Object, target: Character) -> Object:
    """Name a new armature after its character, and record it as a result."""
    rig.name = rig.data.name = f"{target.name} Rig"
    records.mark_added(rig, "rig")
    return rig
