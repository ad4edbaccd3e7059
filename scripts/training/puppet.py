"""A labelled body that can be built from tubes, given other proportions, and posed."""

from __future__ import annotations

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from kit.characters import Array
from srnf_core.character import plan
from srnf_core.character.plan import JOINT, SEGMENT, Kind
from srnf_core.geometry.measures import lengths, unit
from srnf_core.geometry.procrustes import swing
from srnf_core.geometry.skinning import linear_blend_skinning

X, Y, Z = np.eye(3)
MIRROR = np.array([-1.0, 1, 1])


class Dice:
    def __init__(self, *seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def __call__(self, low: float, high: float) -> float:
        return low + (high - low) * self.random.random()

    def ratio(self, low: float, high: float) -> float:
        """Even on a scale of logarithms."""
        return low * (high / low) ** self.random.random()

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def whole(self, low: int, high: int) -> int:
        return int(self.random.integers(low, high + 1))

    def vector(self, spread: ArrayLike = 1.0) -> Array:
        return self.random.normal(size=3) * np.asarray(spread)

    def turn(self, degrees: ArrayLike) -> Array:
        """A rotation matrix, with this spread about each axis."""
        return turn(self.vector(degrees))


def turn(degrees: ArrayLike) -> Array:
    return Rotation.from_rotvec(np.radians(degrees)).as_matrix()


class Puppet(NamedTuple):
    kind: Kind
    vertices: Array
    faces: Array
    weights: Array  # (n, segments)
    hanging: Array  # (n,): 1, 0, or NaN where nobody knows
    joints: Array  # NaN for those that it lacks

    def mapped(self, maps: Array) -> Puppet:
        """With each segment under its 3 × 3 map."""
        moves = plan.moves_of(np.nan_to_num(self.joints), maps)
        joints = np.einsum("nij,nj->ni", moves[plan.CARRIERS, :, :3], self.joints) + moves[plan.CARRIERS, :, 3]
        return self._replace(vertices=linear_blend_skinning(self.vertices, self.weights, moves), joints=joints)

    def posed(self, turns: dict[str, Array]) -> Puppet:
        """Each named segment turns, with all below it, about the axes as they were before any turn."""
        maps = np.tile(np.eye(3), (len(plan.SEGMENTS), 1, 1))
        for number, segment in enumerate(plan.SEGMENTS):
            maps[number] = maps[max(plan.PARENTS[number], 0)] @ turns.get(segment.name, np.eye(3))
        return self.mapped(maps)

    def way(self, segment: str) -> Array:
        number = SEGMENT[segment]
        return unit(np.nan_to_num(self.joints[plan.ENDS[number]] - self.joints[plan.STARTS[number]]))

    def with_arms_out(self) -> Puppet:
        maps = np.tile(np.eye(3), (len(plan.SEGMENTS), 1, 1))
        for side, out in zip(plan.SIDES, (X, -X), strict=True):
            for name, ruler in (("upper arm", "upper arm"), ("forearm", "forearm"), ("hand", "forearm")):
                maps[SEGMENT[f"{side} {name}"]] = turn(np.degrees(swing(self.way(f"{side} {ruler}"), out)))
        return self.mapped(maps)

    def joined(self, other: Puppet) -> Puppet:
        return self._replace(
            vertices=np.concatenate([self.vertices, other.vertices]),
            faces=np.concatenate([self.faces, other.faces + len(self.vertices)]),
            weights=np.concatenate([self.weights, other.weights]),
            hanging=np.concatenate([self.hanging, other.hanging]),
            joints=np.where(np.isnan(self.joints), other.joints, self.joints),
        )


def on(*segments: str) -> Array:
    """Equal weights on these segments; a limb's are on the left."""
    weights = np.zeros(len(plan.SEGMENTS))
    for name in segments:
        weights[SEGMENT.get(name, SEGMENT.get(f"left {name}"))] += 1 / len(segments)
    return weights


@cache
def _grid(rings: int, around: int) -> Array:
    first = np.arange((rings - 1) * around)
    beside = first - first % around + (first + 1) % around
    return np.concatenate(
        [np.column_stack([first, beside, beside + around]), np.column_stack([first, beside + around, first + around])]
    )


class Builder:
    """Gathers overlapping solids and sheets. What is built for the `left` appears on both sides."""

    def __init__(self, dice: Dice, *, squareness: float = 2.0, around: int = 10) -> None:
        self.dice, self.squareness, self.around = dice, squareness, around
        self.joints = np.full((len(plan.JOINTS), 3), np.nan)
        self._pieces: list[tuple[Array, Array, Array, float]] = []

    def joint(self, name: str, point: ArrayLike) -> Array:
        point = np.asarray(point, float)
        if name in JOINT:
            self.joints[JOINT[name]] = point
        else:
            self.joints[JOINT[f"left {name}"]], self.joints[JOINT[f"right {name}"]] = point, point * MIRROR
        return point

    def joint_at(self, name: str) -> Array:
        return self.joints[JOINT[name]]

    def add(self, vertices: Array, faces: Array, weights: Array, *, left: bool = False, hangs: bool = False) -> None:
        weights = np.broadcast_to(weights, (len(vertices), len(plan.SEGMENTS)))
        self._pieces.append((vertices, faces, weights, float(hangs)))
        if left:
            self._pieces.append((vertices * MIRROR, faces[:, ::-1], weights[:, plan.TWIN_SEGMENTS], float(hangs)))

    def rings(self, path: ArrayLike, radii: ArrayLike, side: Array, squareness: float, arc: float = 1.0) -> Array:
        """(k, around, 3) superellipses along a path. A pair of radii has that towards `side` first."""
        path, around = np.asarray(path, float), self.around
        radii = np.broadcast_to(np.reshape(radii, (len(path), -1)), (len(path), 2))
        steps = unit(np.diff(path, axis=0))
        along = unit(np.concatenate([steps[:1], steps[:-1] + steps[1:], steps[-1:]]))
        first = unit(side - along * (along @ side)[:, None] + 1e-6)
        angles = np.pi / 2 + 2 * np.pi * arc * ((np.arange(around) + 0.5) / around - 0.5)
        circle = np.array([np.cos(angles), np.sin(angles)])
        circle /= np.sum(np.abs(circle) ** squareness, axis=0) ** (1 / squareness)
        axes = np.stack([first * radii[:, :1], np.cross(along, first) * radii[:, 1:]], axis=1)
        return path[:, None] + circle.T @ axes

    def tube(self, path: ArrayLike, radii: ArrayLike, weights: ArrayLike, side: Array = X, **where: bool) -> None:
        """A closed solid. `weights` are for all of it, or for each point of the path."""
        rings = self.rings(path, radii, side, self.squareness)
        weights = np.broadcast_to(weights, (len(rings), len(plan.SEGMENTS)))
        caps = []
        for end, inner in ((rings[0], rings[1]), (rings[-1], rings[-2])):
            centre = end.mean(axis=0)
            dome = unit(centre - inner.mean(axis=0)) * lengths(end - centre).min() * 0.6 * (2 / self.squareness) ** 2
            caps += [centre + 0.6 * (end - centre) + 0.75 * dome, 0 * end + centre + dome]
        rings = np.concatenate([[caps[1], caps[0]], rings, caps[2:]])
        weights = np.repeat(weights[np.clip(np.arange(len(rings)) - 2, 0, len(weights) - 1)], self.around, axis=0)
        self.add(rings.reshape(-1, 3), _grid(len(rings), self.around), weights, **where)

    def ball(
        self, centre: ArrayLike, radii: ArrayLike, weights: Array, axes: Array | None = None, **where: bool
    ) -> None:
        up, around = np.meshgrid(
            np.linspace(-np.pi / 2, np.pi / 2, 8),
            (np.arange(self.around) + 0.5) * 2 * np.pi / self.around,
            indexing="ij",
        )
        points = np.stack([np.cos(up) * np.sin(around), -np.cos(up) * np.cos(around), np.sin(up)], -1).reshape(-1, 3)
        points *= radii / np.sum(np.abs(points) ** self.squareness, axis=1, keepdims=True) ** (1 / self.squareness)
        self.add(centre + (points if axes is None else points @ axes.T), _grid(8, self.around), weights, **where)

    def sheet(self, rows: Array, weights: Array, *, closed: bool = False, **where: bool) -> None:
        """An open surface through a (k, m, 3) grid, facing either way."""
        faces = _grid(*rows.shape[:2])
        if not closed:
            faces = faces[np.ptp(faces % rows.shape[1], axis=1) <= 1]
        self.add(rows.reshape(-1, 3), faces[:, :: -1 if self.dice.chance(0.3) else 1], weights, **where)

    def limb(self, joints: list[Array], radii: ArrayLike, names: list[str], side: Array, gap: float = 0.0) -> None:
        """On the left. `radii` are at each joint and half-way to the next. With a `gap`, the segments are loose."""
        path = np.array([joints[0], *(p for a, b in pairwise(joints) for p in ((a + b) / 2, b))])
        radii = np.asarray(radii)
        if gap:
            for number, name in enumerate(names):
                own = slice(2 * number, 2 * number + 3)
                middle = path[own][1]
                self.tube(middle + (1 - gap) * (path[own] - middle), radii[own], on(name), side, left=True)
            return
        inner = [pair for a, b in pairwise(names) for pair in (on(a), on(a, b))]
        self.tube(path, radii, [on("trunk", names[0]), *inner, on(names[-1]), on(names[-1])], side, left=True)

    def puppet(self, kind: Kind) -> Puppet:
        vertices, faces, weights, hanging = zip(*self._pieces, strict=True)
        sizes = [len(piece) for piece in vertices]
        faces = tuple(own + first for own, first in zip(faces, np.cumsum([0, *sizes]), strict=False))
        arrays = (np.concatenate(each) for each in (vertices, faces, weights))
        return Puppet(kind, *arrays, np.repeat(hanging, sizes), self.joints)  # type: ignore[call-arg]

    def __len__(self) -> int:
        return len(self._pieces)


def curve(start: Array, way: Array, length: float, bend: Array, count: int = 5) -> Array:
    """Points along an arc that sets out one way, and is drawn towards `bend`."""
    steps = unit(unit(way) + np.linspace(0, 1, count - 1)[:, None] * bend) * length / (count - 1)
    return start + np.concatenate([np.zeros((1, 3)), np.cumsum(steps, axis=0)])
