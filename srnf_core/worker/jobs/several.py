"""The jobs on several characters. Their shapes are on the first one's vertices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...support.progress import stage
from ..exchange import Exchange, Shelf
from ..job import Figure, Job, shelve_keys

if TYPE_CHECKING:
    from ...api.statistics.modelling import ShapeModel
    from ...mesh.prepared import Prepared


@dataclass
class Group:
    members: list[Figure]
    method: str


@dataclass
class Blend(Job[Shelf]):
    group: Group
    weights: list[float]

    def run(self, exchange: Exchange) -> Shelf:
        from ...api.statistics.modelling import blend

        members = [member.prepared() for member in self.group.members]
        mix = blend([member.mesh for member in members], self.weights, method=self.group.method)
        return shelve_keys(exchange, members[0], [mix.vertices])


def _fitted(group: Group, modes: int = 30) -> "tuple[Prepared, ShapeModel]":
    from ...api.statistics.modelling import ShapeModel

    members = [member.prepared() for member in group.members]
    with stage(0, 0.7):
        return members[0], ShapeModel.fit([member.mesh for member in members], modes=modes, method=group.method)


@dataclass
class Modes(Job[Shelf]):
    """Gives the mean, then each mode as the straight line that best follows it from −2σ to 2σ, at 1σ."""

    group: Group
    count: int

    def run(self, exchange: Exchange) -> Shelf:
        first, model = _fitted(self.group, self.count)
        mean, ends = model.mean.vertices, (model.mode(number, [-2, 2]) for number in range(len(model.deviations)))
        return shelve_keys(exchange, first, [mean, *(mean + (high - low) / 4 for low, high in ends)])


@dataclass
class Variations(Job[Shelf]):
    group: Group
    count: int
    seed: int
    spread: float

    def run(self, exchange: Exchange) -> Shelf:
        first, model = _fitted(self.group)
        with stage(0.7, 1):
            return shelve_keys(exchange, first, model.sample(self.count, seed=self.seed, limit=self.spread))
