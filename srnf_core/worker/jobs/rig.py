"""Transfer, as a rig."""

from dataclasses import dataclass, replace

from ...mesh.skeleton import Skeleton
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Found, Job, Pairing, Result


@dataclass
class Rigged:
    found: Found
    skeleton: Skeleton
    tails: Floats
    turns: Floats  # (b, 3, 3): from each bone's axes on the source to those on the target
    place: Floats  # (4, 4): from the source as a whole to the target
    clips: list[Floats]
    is_worn: bool
    mask: Floats | None


@dataclass
class TransferRig(Job[Rigged]):
    source: Figure
    target: Figure
    pairing: Pairing
    tails: Floats
    clips: list[Floats]  # each (t, b, 3, 4): the bones' moves from rest
    constraints: bool
    influences: int
    mask: Floats | None  # how far the armature moves each of the source's vertices

    def run(self, exchange: Exchange) -> Rigged:
        from ...api.rigging import rig_on

        source, target = self.source.prepared(), self.target.prepared()
        with stage(0, 0.7):
            match, found = self.pairing.match(exchange, source, target)
        with stage(0.7, 1):
            fitted = rig_on(
                source, target, match, self.tails, self.clips, self.influences, constraints=self.constraints
            )
        return Rigged(found, *fitted, None if self.mask is None else match.back.onto.sample(self.mask))


@dataclass
class WithGarments(Job[tuple[Result, Skeleton | None]]):
    """A job that weights a body, and then the garments that it wears, from the skin under them."""

    job: Job[Result]
    body: Figure
    garments: Figure | None
    influences: int

    def run(self, exchange: Exchange) -> tuple[Result, Skeleton | None]:
        if self.garments is None:
            return self.job.run(exchange), None
        with stage(0, 0.8):
            result = self.job.run(exchange)
        with stage(0.8, 1):
            skin = result if isinstance(result, Skeleton) else result.skeleton  # type: ignore[attr-defined]
            return result, TransferWeights(replace(self.body, skeleton=skin), self.garments, self.influences).run(
                exchange
            )


@dataclass
class TransferWeights(Job[Skeleton]):
    body: Figure
    garment: Figure
    influences: int

    def run(self, exchange: Exchange) -> Skeleton:
        from ...api.dressing import worn_weights

        return worn_weights(self.body.prepared(), self.garment.prepared(), self.influences)
