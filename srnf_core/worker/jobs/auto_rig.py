"""A rig from nothing, and new weights for bones that the artist has moved."""

from dataclasses import dataclass

from ...mesh.skeleton import Skeleton, SkinWeights
from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Job


@dataclass
class NewRig:
    """A skeleton inside a figure, and the figure's weights on it."""

    skeleton: Skeleton
    skin: SkinWeights
    description: str  # a sentence on what the body was read as


@dataclass
class AutoRig(Job[NewRig]):
    """Build a skeleton and weights for a body."""

    figure: Figure
    influences: int  # the most bones that move one vertex
    kind: str  # as in `auto_rig`
    origin: Floats  # (3,) the character's, where the root bone goes

    def run(self, exchange: Exchange) -> NewRig:
        from ...api.rigging import build_rig

        return NewRig(*build_rig(self.figure.prepared(), self.influences, self.kind, self.origin))


@dataclass
class Reweight(Job[SkinWeights]):
    """Weight a body to the deforming bones of a skeleton."""

    figure: Figure
    skeleton: Skeleton
    influences: int  # the most bones that move one vertex
    kind: str  # as in `auto_rig`

    def run(self, exchange: Exchange) -> SkinWeights:
        from ...api.rigging import paint_weights

        return paint_weights(self.figure.prepared(), self.skeleton, self.influences, self.kind)
