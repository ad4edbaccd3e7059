"""Transfer, as an action on the target's own bones."""

from dataclasses import dataclass

from ...mesh.model import checked_points
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing


@dataclass
class Acted:
    found: Found
    moves: Floats  # (t, b, 3, 4), from rest


@dataclass
class TransferAction(Job[Acted]):
    source: Figure
    poses: Shelf
    target: Figure
    pairing: Pairing
    strength: float
    skeletal: bool

    def run(self, exchange: Exchange) -> Acted:
        from ...api.rigging import action_on

        source, target, share = self.source.prepared(), self.target.prepared(), 10 / (10 + len(self.poses))
        for pose in self.poses:
            checked_points(pose, source.label)
        with stage(0, share):
            match, found = self.pairing.match(exchange, source, target)
        with stage(share, 1):
            return Acted(found, action_on(source, self.poses, target, match, self.strength, skeletal=self.skeletal))
