"""Transfer, as actions on each target's own bones."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ...mesh.model import checked_points, numbers
from ...support.progress import stage
from ...support.types import Flags, Floats, Ints
from ..exchange import Exchange, Shelf
from ..job import Figure, Found, Job, Pairing

if TYPE_CHECKING:
    from ...api.acting import Performer, RootMotion
    from ...api.matching import Match
    from ...mesh.prepared import Prepared


class Bones(NamedTuple):
    """An armature at rest."""

    name: str
    joints: Floats
    tails: Floats
    parents: Ints
    connected: Flags
    has_ik: bool


def performer(bones: Bones, mesh: "Prepared | None") -> "Performer":
    from ...api.acting import Armature, Performer

    return Performer(
        f"'{bones.name}'", bones.joints, Armature(bones.tails, bones.parents, bones.connected, bones.has_ik), mesh
    )


class Receiver(NamedTuple):
    figure: Figure
    bones: Bones
    pairing: Pairing
    chosen: dict[int, int]  # the source's bone that the artist gave to some of these, or −1


@dataclass
class Acted:
    found: list[Found]  # the match, if the motion went through the skin
    clips: list[Floats]  # each (t, b, 3, 4), from rest
    tree: Ints  # the parents, as the skin has them
    partners: Ints | None = None  # the source's bone that was found for each, if it went from bone to bone


@dataclass
class TransferAction(Job[list[Acted]]):
    source: Figure | None
    bones: Bones | None  # None if more than bones move the source
    motion: Shelf  # each clip's moves of those bones, or else the poses of one clip
    receivers: list[Receiver]
    root_motion: "RootMotion"
    strength: float
    contacts: bool

    def run(self, exchange: Exchange) -> list[Acted]:
        source, results = self.source.prepared() if self.source else None, []
        for number, receiver in enumerate(self.receivers):
            with stage(number / len(self.receivers), (number + 1) / len(self.receivers)):
                results.append(self._onto(exchange, source, receiver))
        return results

    def _onto(self, exchange: Exchange, source: "Prepared | None", receiver: Receiver) -> Acted:
        from ...api import acting

        target, found = receiver.figure.prepared(), list[Found]()

        def matched(mesh: "Prepared") -> "Match":
            match, kept = receiver.pairing.match(exchange, mesh, target)
            found.append(kept)
            return match

        style = acting.Style(self.root_motion, self.strength, self.contacts)
        if self.bones:
            clips = [numbers(clip, f"The motion of '{self.bones.name}'") for clip in self.motion]
            giving, taking = performer(self.bones, source), performer(receiver.bones, target)
            return Acted(found, *acting.clips_on(giving, clips, taking, matched, style, receiver.chosen))
        assert source
        for pose in self.motion:
            checked_points(pose, source.label)
        with stage(0, share := 10 / (10 + len(self.motion))):
            match = matched(source)
        with stage(share, 1):
            return Acted(
                found,
                [acting.action_on(source, self.motion, target, match, style, skeletal=False)],
                acting.tree_of(target),
            )
