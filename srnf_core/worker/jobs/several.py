"""The jobs on several characters. Their shapes are on the first one's vertices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...support.progress import stage
from ..exchange import Exchange, Shelf
from ..job import Figure, Job, shelve_keys

if TYPE_CHECKING:
    from ...api.statistics.modelling import ShapeModel
    from ...mesh.prepared import Prepared

_FITTING = 0.7  # share of the progress bar


@dataclass
class Group:
    """Several characters, and the method of the geodesics between them."""

    members: list[Figure]
    method: str


@dataclass
class Blend(Job[Shelf]):
    """Make one key for the weighted mean of the group."""

    group: Group
    weights: list[float]  # one for each member

    def run(self, exchange: Exchange) -> Shelf:
        from ...api.statistics.modelling import blend

        members = [member.prepared() for member in self.group.members]
        mix = blend([member.mesh for member in members], self.weights, method=self.group.method)
        return shelve_keys(exchange, members[0], [mix.vertices])


def _fit_model(group: Group, modes: int = 30) -> "tuple[Prepared, ShapeModel]":
    from ...api.statistics.modelling import ShapeModel

    members = [member.prepared() for member in group.members]
    with stage(0, _FITTING):
        return members[0], ShapeModel.fit([member.mesh for member in members], modes=modes, method=group.method)


@dataclass
class Modes(Job[Shelf]):
    """Make a key for the mean, and one for each mode at 1σ on the straight line from −2σ to 2σ."""

    group: Group
    count: int

    def run(self, exchange: Exchange) -> Shelf:
        first, model = _fit_model(self.group, self.count)
        mean = model.mean.vertices
        shapes = [mean]
        for number in range(len(model.deviations)):
            low, high = model.mode(number, [-2, 2])
            shapes.append(mean + (high - low) / 4)
        return shelve_keys(exchange, first, shapes)


@dataclass
class Variations(Job[Shelf]):
    """Make keys for random characters from the group's model."""

    group: Group
    count: int
    seed: int
    spread: float  # the most standard deviations along any mode

    def run(self, exchange: Exchange) -> Shelf:
        first, model = _fit_model(self.group)
        with stage(_FITTING, 1):
            return shelve_keys(exchange, first, model.sample(self.count, seed=self.seed, limit=self.spread))
