"""Transfer, as shape keys."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...mesh.model import checked_points
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing, key_offsets, skinning_at

if TYPE_CHECKING:
    from ...api.morphing import Method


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
    routes: Counter[str]  # how many poses went each way


@dataclass
class Transfer(Job[list[Received]]):
    source: Figure
    poses: Shelf
    receivers: list[Receiver]
    what: Literal["POSE", "SHAPE_KEYS", "ANIMATION"]
    method: "Method"
    strength: float
    align_rest: bool
    skeletal: bool

    def run(self, exchange: Exchange) -> list[Received]:
        from ...api.transferring import Options, poses_on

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
                own_bones=self.skeletal and receiver.whole,
            )
            with stage(number / len(self.receivers), (number + 1) / len(self.receivers)):
                with stage(0, share):
                    match, found = receiver.pairing.match(exchange, source, target)
                with stage(share, 1):
                    shapes, routes = poses_on(source, self.poses, target, match, options)
                    for shape in shapes:
                        offsets = key_offsets(shape, target, skinning_at(receiver.skins, len(keys)))
                        keys.append(offsets if receiver.mask is None else offsets * receiver.mask[:, None])
            results.append(Received(keys, found, Counter(routes)))
        return results
