"""What touches on the source touches on the target, and what does not stays outside it.

The shoulders and elbows of a whole clip are solved for at once, by Gauss-Newton, so that the correction is smooth.
The idea is that of ReConForM (Cheynel and others, 2025). Hands keep their turns in the world.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ...geometry.laplacian import differences, factorise, row_sums
from ...geometry.measures import lengths, unit
from ...geometry.skinning import applied
from ...support.types import Flags, Floats
from .chains import Actor, Limb
from .hulls import Hulls, Solid
from .limbs import hinges_in, joints_in, turn_about

# Lengths are shares of the height. A term costs its weight times its miss squared, and a radian of a joint costs 1.
_TOGETHER = 0.12, 0.2  # wrists nearer than the first hold one thing, and those beyond the second are apart
_TOUCHING = 0.008, 0.025  # the same, between a hand and the body
_CLEARANCE = 0.004
_GRIP, _TOUCH, _SINKING = 4000.0, 150.0, 1500.0
_SMOOTH, _STEADY = 4.0, 40.0  # a radian by which a correction changes in one frame, and by which that change does
_COLLAR = 8.0  # a radian of the collarbone
_STEPS, _LONGEST_STEP = 14, 0.25  # radians
_FREEDOMS = 7  # of an arm: three of the collarbone, three of the shoulder, and the elbow's hinge


class _Arm:
    """One arm of the uncorrected clip, and where a correction takes it."""

    def __init__(self, actor: Actor, hulls: Hulls, moves: Floats, side: int, hinge: Floats) -> None:
        chains = actor.chains
        self.limb = limb = chains.arms[side]
        collar = chains.path(chains.chest, limb.upper)[1:-1]
        self.collar = collar[-1] if collar and not chains.below[collar[-1], chains.arms[1 - side].upper] else -1
        shoulder, elbow, wrist = joints_in(moves, chains, limb)
        root = applied(moves[:, self.collar], chains.joints[self.collar]) if self.collar >= 0 else shoulder
        self._joints, self._hinge = (root, shoulder, elbow, wrist), hinges_in(moves, chains, limb, hinge)
        forearm, hand = (hulls.posed(moves, vertices) for vertices in hulls.arms[side])
        self._forearm, self._hand, self.on_hand = (
            forearm - elbow[:, None],
            hand - wrist[:, None],
            slice(forearm.shape[1], None),
        )
        self._bend = np.arccos(np.clip(np.einsum("ti,ti->t", unit(elbow - shoulder), unit(wrist - elbow)), -1, 1))

    def turns(self, angles: Floats) -> tuple[Rotation, Rotation, Rotation]:
        upper = Rotation.from_rotvec(angles[:, 3:6])
        return Rotation.from_rotvec(angles[:, :3]), upper, upper * Rotation.from_rotvec(angles[:, 6:] * self._hinge)

    def limit(self, angles: Floats) -> None:
        """An elbow neither bends backwards nor folds flat."""
        angles[:, 6] = np.clip(angles[:, 6], -self._bend, np.maximum(2.6 - self._bend, 0))

    def joints(self, angles: Floats) -> Floats:
        steps = [turn.apply(step) for turn, step in zip(self.turns(angles), np.diff(self._joints, axis=0), strict=True)]
        return np.cumsum([self._joints[0], *steps], axis=0)

    def points(self, angles: Floats) -> tuple[Floats, Floats]:
        """(t, k, 3) points of the skin and then the wrist, and their (t, k, 3, 7) derivatives."""
        (root, shoulder, elbow, wrist), (_, upper, lower) = self.joints(angles)[:, :, None], self.turns(angles)
        forearm = elbow + self._forearm @ lower.as_matrix().swapaxes(1, 2)
        points = np.concatenate([forearm, wrist + self._hand, wrist], axis=1)
        swung = points.copy()
        swung[:, self.on_hand] = wrist
        levers = np.broadcast_to(shoulder - root, swung.shape), swung - shoulder
        columns = [np.cross(axis, lever) for lever in levers for axis in np.eye(3)]
        return points, np.stack([*columns, np.cross(upper.apply(self._hinge)[:, None], swung - elbow)], axis=-1)


class _Wishes(NamedTuple):
    """What the source asks of one arm."""

    clearances: dict[str, Floats]  # (t, 1) for each solid
    touch: Floats  # (t,), from 0 to 1
    spot: Floats  # (t, 3): where the middle of the hand goes then


def _thickness(hand: Floats, outward: Floats) -> Floats:
    """How far a hand's (frames, k, 3) points reach from their middle, against (frames, 3) directions."""
    return -np.einsum("tki,ti->tk", hand - hand.mean(axis=1, keepdims=True), outward).min(axis=1)


def _lift(solid: Solid, bearings: Floats, hand: Floats) -> Floats:
    """How far a hand's (frames, k, 3) points stand off the solid, along the line from its centre."""
    spot, outward = solid.surface_at(bearings)
    return np.einsum("ti,ti->t", hand.mean(axis=1) - spot, outward) - _thickness(hand, outward)


class Contacts:
    def __init__(self, source: Actor, target: Actor, hinges: Mapping[Limb, Floats]) -> None:
        assert target.character
        self._source, self._target, self._hinges = source, target, hinges
        self._own, self._theirs = Hulls(target.character), Hulls(source.character) if source.character else None

    def keep(self, moves: Floats, result: Floats, off: Flags, *, loops: bool) -> None:
        """Changes the `result`. An arm with a bone that is `off` stays as it is."""
        chains, count = self._target.chains, len(moves)
        arms = [
            _Arm(self._target, self._own, result, side, self._hinges[limb]) for side, limb in enumerate(chains.arms)
        ]
        solids, theirs = self._own.solids(result), self._theirs.solids(moves) if self._theirs else {}
        wishes = [self._wishes(moves, side, arm, solids, theirs) for side, arm in enumerate(arms)]
        wrists = [joints_in(moves, self._source.chains, limb)[2] for limb in self._source.chains.arms]
        apart = (wrists[0] - wrists[1]) / self._source.height @ (self._target.axes.T @ self._source.axes).T
        grip = np.interp(lengths(apart), _TOGETHER, (1, 0)) ** 2
        unknown = np.arange(count) % (count - loops)
        spread = sparse.kron(row_sums(unknown[:, None], np.ones(1), count - loops), sparse.identity(2 * _FREEDOMS))
        frames = np.arange(-loops, count) % (count - loops)
        step = differences(np.column_stack([frames[:-1], frames[1:]]), count)
        jerk = step[1:] - step[:-1]
        stiffness = [np.r_[[_COLLAR] * 3, [1] * 4] * (1e9 if off[[*arm.limb]].any() else 1) for arm in arms]
        prior = sparse.kron(
            sparse.identity(count) + _SMOOTH * step.T @ step + _STEADY * jerk.T @ jerk,
            sparse.diags(np.concatenate(stiffness)),
        )
        angles = np.zeros((count, 2, _FREEDOMS))
        for number in range(_STEPS):
            hessians = np.zeros((count, 2 * _FREEDOMS, 2 * _FREEDOMS))
            force = prior @ angles.ravel()
            for jacobian, residuals in self._terms(arms, angles, solids, wishes, apart, grip):
                hessians += jacobian.swapaxes(1, 2) @ jacobian
                force += np.einsum("tki,tk->ti", jacobian, residuals).ravel()
            blocks = sparse.bsr_matrix((hessians, np.arange(count), np.arange(count + 1)))
            # Points go in and out of the solids, so the steps are damped more and more (Levenberg, 1944).
            damping = (1 + number**2 / 4) * sparse.identity(spread.shape[1])
            change = spread @ factorise(spread.T @ (blocks + prior) @ spread + damping)(spread.T @ force)
            change = change.reshape(angles.shape)
            angles -= change * (_LONGEST_STEP / np.hypot(lengths(change), _LONGEST_STEP))[..., None]
            for side, arm in enumerate(arms):
                arm.limit(angles[:, side])
        for side, arm in enumerate(arms):
            self._apply(result, arm, angles[:, side])

    def _wishes(
        self, moves: Floats, side: int, arm: _Arm, solids: dict[str, Solid], theirs: dict[str, Solid]
    ) -> _Wishes:
        height, count = self._own.height, len(moves)
        clearances = {name: np.full((count, 1), _CLEARANCE) for name in solids}
        touch, spots = np.zeros(count), np.zeros((count, 3))
        if self._theirs is None or not all(len(hulls.arms[side][1]) for hulls in (self._own, self._theirs)):
            return _Wishes(clearances, touch, spots)
        forearm, hand = (self._theirs.posed(moves, vertices) for vertices in self._theirs.arms[side])
        own_hand = arm.points(np.zeros((count, _FREEDOMS)))[0][:, arm.on_hand][:, :-1]
        for name in solids.keys() & theirs.keys():
            gaps = theirs[name].distances(hand).min(axis=1) / self._source.height
            # A hull is wider than its body, so the arm may lie as deep in it as the source's does in its own.
            forearm_gaps = theirs[name].distances(forearm).min(axis=1, initial=np.inf) / self._source.height
            clearances[name] = np.minimum(clearances[name], np.minimum(gaps, forearm_gaps)[:, None])
            bearings = theirs[name].bearings(hand.mean(axis=1))
            lift = _lift(theirs[name], bearings, hand) / self._source.height
            spot, outward = solids[name].surface_at(bearings)
            near = np.interp(gaps, _TOUCHING, (1, 0))
            spots += near[:, None] * (spot + outward * (_thickness(own_hand, outward) + height * lift)[:, None])
            touch += near
        return _Wishes(clearances, np.minimum(touch, 1), spots / np.maximum(touch, 1e-9)[:, None])

    def _terms(
        self,
        arms: list[_Arm],
        angles: Floats,
        solids: dict[str, Solid],
        wishes: list[_Wishes],
        apart: Floats,
        grip: Floats,
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each is (t, k, 14) derivatives and (t, k) misses, both times the root of the weight."""
        height, wrists = self._own.height, []
        for side, (arm, wish) in enumerate(zip(arms, wishes, strict=True)):
            points, slopes = arm.points(angles[:, side])
            slopes = np.pad(slopes / height, [(0, 0)] * 3 + [(_FREEDOMS * side, _FREEDOMS * (1 - side))])
            wrists.append((points[:, -1] / height, slopes[:, -1]))
            for name, solid in solids.items():
                depths, normals = solid.penetrations(points, height * wish.clearances[name])
                if depths.any():
                    jacobian = np.einsum("tki,tkij->tkj", normals, slopes)
                    yield np.sqrt(_SINKING) * jacobian, -np.sqrt(_SINKING) * depths / height
            if wish.touch.any():
                miss = (points[:, arm.on_hand][:, :-1].mean(axis=1) - wish.spot) / height
                root = np.sqrt(_TOUCH) * wish.touch[:, None]
                yield root[..., None] * slopes[:, -1], root * miss
        root = np.sqrt(_GRIP * grip)[:, None]
        yield root[..., None] * (wrists[0][1] - wrists[1][1]), root * (wrists[0][0] - wrists[1][0] - apart)

    def _apply(self, result: Floats, arm: _Arm, angles: Floats) -> None:
        below, limb = self._target.chains.below, arm.limb
        before, after = arm.joints(0 * angles), arm.joints(angles)
        tops = (limb.upper if arm.collar < 0 else arm.collar, *limb)
        for step, turn in enumerate(arm.turns(angles)):
            turn_about(result, bones := below[tops[step]] & ~below[tops[step + 1]], turn.as_rotvec(), before[step])
            result[..., 3][:, bones] += (after[step] - before[step])[:, None]
        result[..., 3][:, below[limb.end]] += (after[3] - before[3])[:, None]
