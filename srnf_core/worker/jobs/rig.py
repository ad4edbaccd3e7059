"""Transfer, as a rig."""

from dataclasses import dataclass

from ...mesh.skeleton import Skeleton
from ...support.progress import report, stage
from ...support.types import Floats
from ..exchange import Exchange
from ..job import Figure, Found, Job, Pairing


@dataclass
class Rigged:
    found: Found
    skeleton: Skeleton
    tails: Floats
    turns: Floats  # (b, 3, 3): from each bone's axes on the source to those on the target
    place: Floats  # (4, 4): from the source as a whole to the target
    clips: list[Floats]


@dataclass
class TransferRig(Job[Rigged]):
    source: Figure
    target: Figure
    pairing: Pairing
    tails: Floats
    clips: list[Floats]  # each (t, b, 3, 4): the bones' moves from rest
    constraints: bool
    influences: int

    def run(self, exchange: Exchange) -> Rigged:
        from ...rigging.motion import Retargeting
        from ...rigging.rig import carried_rig, fitted_bones, rest_poses

        source, target = self.source.prepared(), self.target.prepared()
        assert source.skeleton
        with stage(0, 0.7):
            match, found = self.pairing.match(exchange, source, target)
        report(0.7, "Fitting the rig")
        rig = carried_rig(source, target, match, self.influences)
        poses = rest_poses(source, target, match, rig, self.tails)
        retarget, clips = Retargeting(source, target, match, rig, poses, constraints=self.constraints), list[Floats]()
        for clip in self.clips:
            report(0.8 + 0.2 * len(clips) / len(self.clips), "Copying the actions")
            clips.append(retarget(clip))
        return Rigged(
            found, rig.skeleton, *fitted_bones(source.skeleton, self.tails, rig, poses), rig.place.matrix(), clips
        )
