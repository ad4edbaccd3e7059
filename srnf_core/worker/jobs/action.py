"""Transfer, as actions on each target's own bones."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...mesh.model import checked_floats, checked_points
from ...mesh.skeleton import Pose, Skeleton
from ...support.progress import stage
from ...support.types import Flags, Ints
from ..exchange import Exchange, Shelf
from ..job import MATCH_COST, Figure, Found, Job, Pairing

if TYPE_CHECKING:
    from ...api.acting import RootMotion
    from ...api.matching import Match
    from ...mesh.prepared import Prepared


class Receiver(NamedTuple):
    """A rigged character that is to get the motion."""

    figure: Figure
    pairing: Pairing
    chosen: dict[int, int]  # the source's bone that the artist gave to some of its bones, or −1 to follow the parent
    is_the_source: bool


@dataclass
class Acted:
    """The motion on one receiver's b bones."""

    found: list[Found]  # the match, if the motion went through the skin
    clips: list[Pose]
    tree: Ints  # (b,) the parents, as the skin has them
    is_sprung: Flags | None = None  # (b,) the bones that follow through
    partners: Ints | None = None  # (b,) the source's bone for each or −1, if the motion went from bone to bone


@dataclass
class TransferAction(Job[list[Acted]]):
    """Put the source's motion on the bones of each receiver."""

    source: Figure | None  # None for an armature with no mesh
    skeleton: Skeleton | None  # None if more than bones move the source
    source_name: str
    motion: Shelf  # the `Pose.transforms` of each clip, or without a skeleton the (n, 3) frames of one clip
    receivers: list[Receiver]
    root_motion: RootMotion
    strength: float
    contacts: bool
    springs: tuple[float, float] | None  # their stiffness, and the clips' frames in a second

    def run(self, exchange: Exchange) -> list[Acted]:
        source = self.source.prepared() if self.source else None
        results = []
        for number, receiver in enumerate(self.receivers):
            with stage(number / len(self.receivers), (number + 1) / len(self.receivers)):
                results.append(self._retarget(exchange, source, receiver))
        return results

    def _retarget(self, exchange: Exchange, source: Prepared | None, receiver: Receiver) -> Acted:
        from ...api import acting

        target = source if source and receiver.is_the_source else receiver.figure.prepared()
        springs = acting.SpringSettings(*self.springs) if self.springs else None
        style = acting.Style(self.root_motion, self.strength, self.contacts, springs)
        matches: list[Found] = []

        def find_match(mesh: Prepared) -> Match:
            match, found = receiver.pairing.match(exchange, mesh, target)
            matches.append(found)
            return match

        if self.skeleton is not None:
            label = f"'{self.source_name}'"
            clips = [Pose(checked_floats(transforms, f"The motion of {label}")) for transforms in self.motion]
            result = acting.retarget_clips(
                source or self.skeleton, clips, target, find_match, style, receiver.chosen, label
            )
            return Acted(matches, result.clips, result.tree, result.is_sprung, result.partners)

        assert source
        for frame in self.motion:
            checked_points(frame, source.label)
        share = MATCH_COST / (MATCH_COST + len(self.motion))
        with stage(0, share):
            match = find_match(source)
        with stage(share, 1):
            clip = acting.retarget_surface(source, self.motion, target, match, style, skeletal=False)
        result = acting.finish_clips(acting.Retargeted([clip], acting.tree_of(target), None), target, style, {})
        return Acted(matches, result.clips, result.tree, result.is_sprung)
