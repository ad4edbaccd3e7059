"""What Auto Rig, Rig and Weights share: reading a target's body apart from its garments, and binding both."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
from bpy.types import Object

from ....srnf_core.mesh.skeleton import SkinWeights
from ....srnf_core.support.types import Ints
from ....srnf_core.worker.job import Job, Result
from ....srnf_core.worker.jobs.rig import TransferWeights, WithGarments
from ...scene.armatures import bindings
from ...scene.characters import Character
from ...scene.keys.builds import as_built, read_build_offsets
from ...scene.objects import deforming_armatures
from ...scene.reading.figures import Layout, Reading, carrying_bone
from ...scene.reading.skeletons import add_skeleton
from ...scene.results import records
from ...scene.results.batch import Batch
from ..job import Steps, run_in_worker

_INFLUENCES = 4  # what every game engine takes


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
            carriers = {piece: carrying_bone(piece) for piece in target.pieces if not deforming_armatures(piece)}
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
        names: Sequence[str],
        skin: SkinWeights,
        garment_skin: SkinWeights | None,
        settings: bindings.ModifierSettings | None = None,
        *,
        borrowed: bool = False,
    ) -> Steps:
        """Write the weights of pieces that hang on the rig already.

        `names` are those of the bones that the weights are numbered by. A `borrowed` rig is another character's.
        """
        settings = settings or bindings.ModifierSettings()
        pieces = iter(self._pieces)
        for vertices, piece in zip(_vertices(self.body), pieces, strict=False):
            mask = None if settings.mask is None else settings.mask[vertices]
            yield from bindings.bind(
                piece, rig, names, skin.take(vertices), settings._replace(mask=mask), borrowed=borrowed
            )
        if self.garments and garment_skin:
            for vertices, piece in zip(_vertices(self.garments), pieces, strict=True):
                unmasked = settings._replace(mask=None)
                yield from bindings.bind(piece, rig, names, garment_skin.take(vertices), unmasked, borrowed=True)


def bind_loose_garments(character: Character, batch: Batch) -> Steps:
    """Weight the garments that the wearer's rig does not move, as when one of the two comes back from the bin."""
    body = character.body
    rig = body.armature
    loose = character.without(
        [piece for piece in character.pieces if piece in body.pieces or rig in deforming_armatures(piece)]
    )
    if rig is None or not loose.pieces:
        return
    reading = Reading(body, subdivided=False, builds=(yield from read_build_offsets(body)))
    yield from add_skeleton(body, reading.layout, reading.readers)
    if reading.layout.figure.skeleton is None:
        return
    wearer = yield from Wearer.read(loose, overwrite=True)
    skin = yield from run_in_worker(TransferWeights(reading.layout.figure, wearer.body.figure, _INFLUENCES), body)

    rig = reading.layout.again().armature
    batch.make_way(wearer.again().pieces, rig)
    yield from wearer.bind(rig, reading.layout.figure.skeleton.names, skin, None, borrowed=True)


def _vertices(layout: Layout) -> list[Ints]:
    return layout.split(np.arange(layout.starts[-1]))


def name_rig(rig: Object, target: Character) -> Object:
    """Name a new armature after its character, and record it as a result."""
    rig.name = rig.data.name = f"{target.name} Rig"
    records.mark_added(rig, "rig")
    return rig
