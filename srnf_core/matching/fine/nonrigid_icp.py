"""Non-rigid ICP (Amberg and others, 2007) of two stand-ins: as rigid as possible at first, and then as close."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...character.mirror import Mirror, Twins
from ...geometry.arap import Arap, orthonormal, turned_towards
from ...geometry.laplacian import Solver, factorise
from ...geometry.measures import lengths, sum_rows, sums, unit
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints

_FIT_NORMAL, _FIT_BULGE = 0.12, 0.08  # weights that bring nose to nose; more chase folds of cloth
_FIT_CHART = 0.3  # weight that keeps a leg from seizing the one beside it; more keeps the search's errors
_FIT_NEIGHBOURS = 0.1  # weight of the turns around a node
_FIT_LANDMARKS = 30.0  # weight: the fit nearly meets them, so that pinning them later folds nothing
_MOMENTUM = 0.5  # share of the last step: sliding along a limb is slow without it, and rings with more
_LEAF = 10
_OVERSHOOT = 1.5  # from 2 on, a node that has gained partners would swing ever wider
_DEAD_ZONE = 0.35  # of the spacing of the nodes
_SCALE_BLURS, _LEAST_AREA = 4, 0.3  # rounds, and the most that a node shrinks


class Bent(NamedTuple):
    """Where the source's nodes are, how each is turned, and where on the target's chart each belongs."""

    points: Floats
    turns: Floats  # (n, 9)
    chart: Floats

    def refined(self, coarse: StandIn, fine: StandIn, interpolation: sparse.csr_matrix) -> "Bent":
        turns = interpolation @ self.turns
        detail = np.einsum("nij,nj->ni", turns.reshape(-1, 3, 3), fine.points - interpolation @ coarse.points)
        return Bent(interpolation @ self.points + detail, turns, interpolation @ self.chart)


class Pins(NamedTuple):
    """Landmarks: nodes, the landmarks' offsets from them, and where the landmarks must go."""

    nodes: Ints
    offsets: Floats
    goals: Floats


class Guide(NamedTuple):
    """What else tells a node where it belongs, on one level."""

    chart: Floats  # the target's
    marks: tuple[Floats, Floats]  # further coordinates that are equal at matched places
    pins: Pins
    symmetry: tuple[Twins, Twins, Mirror] | None  # the source's twins, and the target's with its plane


class NonRigidIcp:
    """Closest points, both ways. The chart keeps a leg from seizing the one beside it."""

    def __init__(self, source: StandIn, target: StandIn, bent: Bent, guide: Guide) -> None:
        chart, pins, self._symmetry = guide.chart, guide.pins, guide.symmetry
        self.source, self.target, self._target_chart, self._pins = source, target, chart, pins
        self.points, self._chart = bent.points, bent.chart
        self._turns = orthonormal(np.ascontiguousarray(bent.turns.T).reshape(3, 3, -1)).astype(np.float32)
        self._target_keys = self._keys(
            target.points, target.normals, chart, np.hstack([_FIT_BULGE * _bulge(target), guide.marks[1]])
        )
        self._traits = np.hstack([_FIT_BULGE * _bulge(source), guide.marks[0]])
        self._tree = cKDTree(self._target_keys, _LEAF, balanced_tree=False)
        self._arap = Arap(source.points, source.edges, source.mass)
        self._scales, self._steps = np.ones(len(source)), 0
        self._factors: dict[float, tuple[Floats, Solver]] = {}
        self._target_normals = unit(target.normals)

    @staticmethod
    def _keys(points: Floats, normals: Floats, chart: Floats, traits: Floats) -> Floats:
        return np.hstack([points, _FIT_NORMAL * normals, _FIT_CHART * chart, traits])

    def run(self, bends: tuple[float, ...], moulds: tuple[float, ...]) -> Bent:
        for number, reach in enumerate(bends):
            before = self.points
            self._bend(reach)
            self._even()
            if 0 < number < len(bends) - 1:
                self.points = self.points + _MOMENTUM * (self.points - before)
        for reach in moulds:
            self._mould(reach)
            self._even()
        return Bent(self.points, np.ascontiguousarray(self._turns.reshape(9, -1).T, float), self._chart)

    def _even(self) -> None:
        if self._symmetry:
            own, other, mirror = self._symmetry
            self.points = own.evened(self.points, self._turns.transpose(2, 0, 1), mirror, other.trust[self._forward])

    def _bend(self, reach: float) -> None:
        """One step that keeps the source's shape over distances below `reach`."""
        weights, force, solve = self._system(reach)
        force += weights[:, None] * self.points
        for _ in range(2):
            self.points = solve(force + self._arap.forces(self._turns, self._scales))
            self._update_turns()

    def _mould(self, reach: float) -> None:
        """One step that forgets the source's shape, and only keeps the move itself smooth."""
        _, force, solve = self._system(reach)
        self.points = self.points + solve(force)
        self._update_turns()

    def _system(self, reach: float) -> tuple[Floats, Floats, Solver]:
        """Steps of one reach share the first one's weights and factor. That only changes how fast a node settles."""
        weights, force = self._pulls(reach)
        if reach not in self._factors:
            self._factors[reach] = weights, factorise(self._arap.laplacian + sparse.diags(weights))
        kept, solve = self._factors[reach]
        return kept, force * np.minimum(1, _OVERSHOOT * kept / weights)[:, None], solve

    def _partners(self, keys: Floats) -> tuple[Ints, Ints]:
        """The source's and the target's. The two sides take turns to look for new ones."""
        self._steps += 1
        if self._steps == 1 or self._steps % 2 == 0:
            self._forward = self._tree.query(keys, eps=1)[1]
        if self._steps % 2:
            tree = cKDTree(keys, _LEAF, balanced_tree=False, compact_nodes=False)
            self._backward = tree.query(self._target_keys, eps=1)[1]
        return self._forward, self._backward

    def _pulls(self, reach: float) -> tuple[Floats, Floats]:
        """Each node's weight in the fit, and the weighted sum of the moves that its partners ask for."""
        normals = np.einsum("ijn,nj->ni", self._turns, self.source.normals)
        source, target, pins = self.source, self.target, self._pins
        keys = self._keys(self.points, normals, self._chart, self._traits)
        forward, backward = self._partners(keys)
        own = np.concatenate([np.arange(len(source)), backward])
        other = np.concatenate([forward, np.arange(len(target))])
        mass = np.concatenate([source.mass, target.mass]) / (2 * reach**2)
        pull, normal = target.points.take(other, 0) - self.points.take(own, 0), self._target_normals.take(other, 0)
        # Along the surface, a gap within the spacing of the nodes is no gap.
        along = pull - normal * np.einsum("ij,ij->i", pull, normal)[:, None]
        spacing = _DEAD_ZONE * np.sqrt(np.concatenate([target.mass[forward], source.mass[backward]]))
        pull -= along * np.minimum(1, spacing / (lengths(along) + 1e-30))[:, None]
        weights, force = sums(own, mass), sum_rows(own, mass[:, None] * pull, len(source))
        seen = sum_rows(own, mass[:, None] * self._target_chart.take(other, 0), len(source)) / weights[:, None]
        self._chart = source.blur @ (source.blur @ ((seen + self._chart) / 2))
        offsets = np.einsum("ijn,nj->ni", self._turns[:, :, pins.nodes], pins.offsets)
        np.add.at(weights, pins.nodes, _FIT_LANDMARKS)
        np.add.at(force, pins.nodes, _FIT_LANDMARKS * (pins.goals - offsets - self.points[pins.nodes]))
        return weights, force

    def _update_turns(self) -> None:
        covariance = self._arap.covariances(self.points)
        beside = (self.source.blur @ self._turns.reshape(9, -1).T).T.reshape(3, 3, -1)
        self._turns = turned_towards(
            self._turns, np.add(covariance, _FIT_NEIGHBOURS * beside, order="C", dtype=np.float32)
        )
        scales = np.einsum("ijn,ijn->n", self._turns, covariance)
        for _ in range(_SCALE_BLURS):
            scales = self.source.blur @ scales
        self._scales = np.sqrt(np.clip(scales, _LEAST_AREA, 3))


def _bulge(stand_in: StandIn) -> Floats:
    """(n, 1): how far each node stands out of the surface around it, which a change of pose mostly keeps."""
    near = stand_in.blur @ stand_in.points
    far = stand_in.blur @ (stand_in.blur @ (stand_in.blur @ near))
    height = np.einsum("ij,ij->i", near - far, unit(stand_in.normals))
    return np.tanh((height - stand_in.mass @ height) / (2 * height.std() + 1e-9))[:, None]
