"""A rig from nothing, and new weights for bones that the artist has moved."""

from dataclasses import dataclass

from ...mesh.skeleton import Skeleton
from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Job
from .action import Bones


@dataclass
class Built:
    skeleton: Skeleton
    names: list[str]
    tails: Floats
    hinges: Floats  # the axis that each bone bends about
    words: str


@dataclass
class AutoRig(Job[Built]):
    figure: Figure
    influences: int

    def run(self, exchange: Exchange) -> Built:
        from ...api.rigging import built_rig

        return Built(*built_rig(self.figure.prepared(), self.influences))


@dataclass
class Reweight(Job[Skeleton]):
    figure: Figure
    bones: Bones
    deforming: list[int]
    influences: int

    def run(self, exchange: Exchange) -> Skeleton:
        from ...api.rigging import weights_for

        bones = self.bones
        return weights_for(
            self.figure.prepared(), bones.joints, bones.tails, bones.parents, self.deforming, self.influences
        )
