"""Export: the skeleton and the clips that an engine gets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...mesh.skeleton import Pose, Skeleton, SkinWeights
from ...support.progress import report
from ...support.types import Floats
from ..exchange import Exchange, Shelf
from ..job import Figure, Job

if TYPE_CHECKING:
    from ...api.rigging import Naming


class Performer(NamedTuple):
    """One body in the file."""

    figure: Figure
    clips: Shelf  # the `Pose.transforms` of each clip, if it has a skeleton
    is_constrained: bool


@dataclass
class Planned:
    """The fields of a `GameRig`. A character with no bones has only its place."""

    place: Floats  # (4, 4) from the scene to the file
    skeleton: Skeleton | None
    skins: list[SkinWeights]
    to_rest: Floats
    clips: list[Pose]
    switches: list[int]


@dataclass
class PlanExport(Job[Planned]):
    """Stand the bodies at the origin, on one skeleton."""

    performers: list[Performer]
    naming: Naming
    holder: Floats  # (4, 4) the world transform of the character's object
    unit: float  # metres in a unit of the scene

    def run(self, exchange: Exchange) -> Planned:
        from ...api import rigging

        report(0, "Reading the skeleton")
        lead = self.performers[0].figure
        if lead.skeleton is None:
            place = rigging.placement(lead.prepared().vertices, None, self.holder, self.unit)
            return Planned(place, None, [], np.empty((0, 3, 4)), [], [])
        actors = [
            rigging.Actor(figure.prepared(), [Pose(np.asarray(clip, float)) for clip in clips], is_constrained)
            for figure, clips, is_constrained in self.performers
        ]
        rig = rigging.game_rig(actors, self.naming, self.holder, self.unit)
        return Planned(np.vstack([rig.to_rest[0], [0, 0, 0, 1]]), *rig)
