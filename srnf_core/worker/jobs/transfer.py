"""Transfer, as shape keys."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...mesh.model import checked_points
from ...support.progress import stage
from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import MATCH_COST, Figure, Found, Job, Pairing, key_offsets, skinning_at

if TYPE_CHECKING:
    from ...api.morphing import Method
    from ...mesh.prepared import Prepared


@dataclass
class Receiver:
    """A character of n vertices that is to get the poses."""

    figure: Figure
    pairing: Pairing
    skins: Shelf  # its `skinning` on each frame; see `key_offsets`
    whole: bool  # whether it was named as a character, and not as a lone mesh
    mask: Floats | None = None  # (n,) factors on the keys' offsets
    pin: Floats | None = None  # (n,) weights; a vertex with at least a half stays still


@dataclass
class Received:
    """The poses on one receiver."""

    keys: Shelf  # the (n, 3) offsets of each
    found: Found
    routes: Counter[str]  # how many poses took each route


@dataclass
class Transfer(Job[list[Received]]):
    """Put the source's poses on each receiver, as shape keys."""

    source: Figure
    poses: Shelf  # the source's vertices in each
    receivers: list[Receiver]
    what: Literal["POSE", "SHAPE_KEYS", "ANIMATION"]
    method: "Method"
    strength: float
    align_rest: bool
    skeletal: bool  # whether only bones move the source

    def run(self, exchange: Exchange) -> list[Received]:
        source = self.source.prepared()
        for pose in self.poses:
            checked_points(pose, source.label)
        results = []
        for number, receiver in enumerate(self.receivers):
            with stage(number / len(self.receivers), (number + 1) / len(self.receivers)):
                results.append(self._transfer(exchange, source, receiver))
        return results

    def _transfer(self, exchange: Exchange, source: "Prepared", receiver: Receiver) -> Received:
        from ...api.transferring import Options, held_warnings, poses_on, stand_up

        target = receiver.figure.prepared()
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
        share = MATCH_COST / (MATCH_COST + len(self.poses))
        with stage(0, share), held_warnings() as doubts:
            match, found = receiver.pairing.match(exchange, source, target)
        keys = exchange.shelf()
        with stage(share, 1):
            standing = target
            if options.own_bones and not options.additive and options.pinned is None and match.fit == "whole":
                source, standing = stand_up(source).mesh, stand_up(target).mesh
            shapes, routes = poses_on(source, self.poses, standing, match, options, doubts)
            for frame, shape in enumerate(shapes):
                offsets = key_offsets(shape, target, skinning_at(receiver.skins, frame))
                keys.append(offsets if receiver.mask is None else offsets * receiver.mask[:, None])
        return Received(keys, found, Counter(routes))
