"""Transfer, as a rig or as weights."""

from dataclasses import dataclass, replace

from ...mesh.skeleton import Pose, Skeleton, SkinWeights
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Found, Job, Pairing, Result
from .auto_rig import NewRig, Reweight

_MATCHING = 0.7  # share of the progress bar
_WEIGHTING_THE_BODY = 0.8  # share of the progress bar


@dataclass
class Rigged:
    """The source's rig, fitted inside the target."""

    found: Found
    skeleton: Skeleton  # with the source's names and parents
    skin: SkinWeights
    place: Floats  # (4, 4) from the source as a whole to the target
    clips: list[Pose]
    is_worn: bool  # whether the target lies on the source, whose own rig then fits it
    mask: Floats | None  # (n,) the request's mask, at the target's vertices


@dataclass
class TransferRig(Job[Rigged]):
    """Fit the source's rig inside the target, and copy its clips."""

    source: Figure
    target: Figure
    pairing: Pairing
    clips: list[Pose]
    has_constraints: bool
    influences: int  # the most bones that move one vertex
    mask: Floats | None  # (n,) from 0 to 1: how far the armature moves each of the source's vertices

    def run(self, exchange: Exchange) -> Rigged:
        from ...api import rigging

        source = self.source.prepared()
        target = self.target.prepared()
        with stage(0, _MATCHING):
            match, found = self.pairing.match(exchange, source, target)
        with stage(_MATCHING, 1):
            rig, clips = rigging.fit_rig_and_clips(
                source, target, match, self.clips, self.influences, has_constraints=self.has_constraints
            )
        is_worn = rigging.is_worn_by(target, source, match)
        mask = None if self.mask is None else match.target_to_source.points.sample(self.mask)
        return Rigged(found, rig.skeleton, rig.skin, rig.place.matrix(), clips, is_worn, mask)


@dataclass
class TransferWeights(Job[SkinWeights]):
    """Weight a garment to the bones of the body that wears it, from the skin under it."""

    body: Figure
    garment: Figure
    influences: int  # the most bones that move one vertex

    def run(self, exchange: Exchange) -> SkinWeights:
        from ...api.dressing import garment_weights

        return garment_weights(self.body.prepared(), self.garment.prepared(), self.influences)


@dataclass
class WithGarments(Job[tuple[Result, SkinWeights | None]]):
    """Run a job that weights a body, and then weight the garments that the body wears."""

    job: Job[Result]  # an AutoRig, a Reweight, a TransferRig or a TransferWeights
    body: Figure
    garments: Figure | None
    influences: int  # the most bones that move one vertex

    def run(self, exchange: Exchange) -> tuple[Result, SkinWeights | None]:
        if self.garments is None:
            return self.job.run(exchange), None
        with stage(0, _WEIGHTING_THE_BODY):
            result = self.job.run(exchange)
        with stage(_WEIGHTING_THE_BODY, 1):
            return result, TransferWeights(self._rigged_body(result), self.garments, self.influences).run(exchange)

    def _rigged_body(self, result: object) -> Figure:
        if isinstance(result, NewRig | Rigged):
            return replace(self.body, skeleton=result.skeleton, skin=result.skin)
        assert isinstance(self.job, Reweight | TransferWeights) and isinstance(result, SkinWeights)
        skeleton = self.job.skeleton if isinstance(self.job, Reweight) else self.job.body.skeleton
        return replace(self.body, skeleton=skeleton, skin=result)
