"""Transfer, as an action on the target's own bones."""

from dataclasses import dataclass

import numpy as np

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
        from ...api.deforming import poses_on
        from ...deformation.binding import Options
        from ...rigging.motion import following

        source, target, share = self.source.prepared(), self.target.prepared(), 10 / (10 + len(self.poses))
        for pose in self.poses:
            checked_points(pose, source.label)
        options = Options(strength=self.strength, up=np.array([0.0, 0, 1]), align_rest=True, skeletal=self.skeletal)
        with stage(0, share):
            match, found = self.pairing.match(exchange, source, target)
        with stage(share, 0.9):
            shapes = poses_on(source, self.poses, target, match, options)
        with stage(0.9, 1):
            return Acted(found, following(target, shapes))
