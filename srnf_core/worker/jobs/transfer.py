"""Transfer, as shape keys."""

from dataclasses import dataclass

import numpy as np

from ...mesh.model import checked_points
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing, key_offsets, skin_at


@dataclass
class Receiver:
    figure: Figure
    pairing: Pairing
    skins: Shelf
    whole: bool  # whether it was named as a character, and not as a lone mesh
    mask: Floats | None = None
    pin: Floats | None = None


@dataclass
class Received:
    keys: Shelf
    found: Found


@dataclass
class Transfer(Job[list[Received]]):
    source: Figure
    poses: Shelf
    receivers: list[Receiver]
    what: str  # "POSE", "SHAPE_KEYS" or "ANIMATION"
    method: str
    strength: float
    align_rest: bool
    skeletal: bool

    def run(self, exchange: Exchange) -> list[Received]:
        from ...api.deforming import poses_on
        from ...deformation.binding import Options
        from ...rigging.motion import take_to_bones

        source, results, share = self.source.prepared(), [], 10 / (10 + len(self.poses))
        for pose in self.poses:
            checked_points(pose, source.label)
        for number, receiver in enumerate(self.receivers):
            target, keys = receiver.figure.prepared(), exchange.shelf()
            options = Options(
                self.method,
                self.strength,
                pinned=None if receiver.pin is None else receiver.pin >= 0.5,
                up=np.array([0.0, 0, 1]) if self.what == "ANIMATION" else None,
                align_rest=self.align_rest,
                additive=self.what == "SHAPE_KEYS",
                skeletal=self.skeletal,
            )
            with stage(number / len(self.receivers), (number + 1) / len(self.receivers)):
                with stage(0, share):
                    match, found = receiver.pairing.match(exchange, source, target)
                with stage(share, 1):
                    shapes = poses_on(source, self.poses, target, match, options)
                    by_bones = self.skeletal and receiver.whole and target.skeleton and receiver.pin is None
                    if by_bones and match.fit == "whole" and not match.is_identity and self.method == "polar":
                        take_to_bones(target, shapes)
                    for shape in shapes:
                        offsets = key_offsets(shape, target, skin_at(receiver.skins, len(keys)))
                        keys.append(offsets if receiver.mask is None else offsets * receiver.mask[:, None])
            results.append(Received(keys, found))
        return results
