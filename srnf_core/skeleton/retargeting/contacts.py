"""What touches on the source touches on the target, and what does not stays outside it.

The shoulders and elbows of a whole clip are solved for at once, by Gauss-Newton, so that the correction is smooth.
The idea is that of ReConForM (Cheynel and others, 2025). Hands keep their world rotations.

An arm's correction is (frames, 7) `angles`, in radians: a world rotation vector for the collarbone, one for the upper
arm, and the further bend of the elbow.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from ...geometry.laplacian import factorise, incidence_matrix, weighted_sum_matrix
from ...geometry.measures import lengths, unit
from ...mesh.skeleton import Pose
from ...support.types import Flags, Floats
from .chains import Limb
from .characterisation import Characterisation
from .hulls import Hulls, Solid
from .limbs import bend_axes, limb_positions

# Lengths are shares of the height.
_TOGETHER = 0.12, 0.2  # wrists nearer than the first hold one thing, and those beyond the second are apart
_TOUCHING = 0.008, 0.025  # the same, between a hand and the body
_CLEARANCE = 0.004  # between an arm and the body

# A term costs its weight times its residual squared, and a radian of a shoulder or an elbow costs 1.
_GRIP_WEIGHT = 4000.0  # on the offset between two wrists that hold one thing
_TOUCH_WEIGHT = 150.0  # on the place of a hand that touches the body
_PENETRATION_WEIGHT = 1500.0  # on the depth of a point in a solid
_VELOCITY_WEIGHT = 4.0  # on the radians by which a correction changes in one frame
_ACCELERATION_WEIGHT = 40.0  # on the radians by which that change does
_COLLAR_WEIGHT = 8.0  # on the radians of a collarbone
_LOCKED_WEIGHT = 1e9  # on the radians of an arm that must stay as it is

_STEPS = 14  # of Gauss-Newton
_LONGEST_STEP = 0.25  # radians
_TIGHTEST_ELBOW = 2.6  # radians from straight
_FREEDOMS = 7  # of an arm


class _Arm:
    """One arm of the uncorrected pose, and where a correction takes it."""

    def __init__(self, body: Characterisation, hulls: Hulls, pose: Pose, side: int, hinge: Floats) -> None:
        chains = body.chains
        self._chains = chains
        self.limb = chains.arms[side]
        shoulder, elbow, wrist = limb_positions(pose, chains, self.limb)
        collars = chains.path(chains.chest, self.limb.upper)[1:-1]
        if collars and not chains.subtrees[collars[-1], chains.arms[1 - side].upper]:
            self._first_bone = collars[-1]
            root = pose.carry(self._first_bone, chains.joints[self._first_bone])
        else:
            self._first_bone = self.limb.upper
            root = shoulder
        self._joints = root, shoulder, elbow, wrist
        self._elbow_axes = bend_axes(pose, chains, self.limb, hinge)
        self._bend = np.arccos(np.clip(np.einsum("ti,ti->t", unit(elbow - shoulder), unit(wrist - elbow)), -1, 1))
        self._forearm = hulls.positions(pose, hulls.forearms[side]) - elbow[:, None]
        self._hand = hulls.positions(pose, hulls.hands[side]) - wrist[:, None]
        self.on_hand = slice(self._forearm.shape[1], -1)  # of the points

    def _rotations(self, angles: Floats) -> tuple[Rotation, Rotation, Rotation]:
        """The world rotations of the collarbone, the upper arm and the forearm."""
        collar = Rotation.from_rotvec(angles[:, :3])
        upper = Rotation.from_rotvec(angles[:, 3:6])
        return collar, upper, upper * Rotation.from_rotvec(angles[:, 6:] * self._elbow_axes)

    def _joint_positions(self, angles: Floats) -> Floats:
        """The (4, frames, 3) positions of the collarbone's root, the shoulder, the elbow and the wrist."""
        spans = np.diff(self._joints, axis=0)
        rotated = [rotation.apply(span) for rotation, span in zip(self._rotations(angles), spans, strict=True)]
        return np.cumsum([self._joints[0], *rotated], axis=0)

    def clamp(self, angles: Floats) -> None:
        """Keep the elbow from bending backwards or folding flat."""
        angles[:, 6] = np.clip(angles[:, 6], -self._bend, np.maximum(_TIGHTEST_ELBOW - self._bend, 0))

    def points(self, angles: Floats) -> tuple[Floats, Floats]:
        """The (frames, k, 3) points of the forearm, the hand and the wrist, and their (frames, k, 3, 7) Jacobian."""
        root, shoulder, elbow, wrist = self._joint_positions(angles)[:, :, None]
        _, upper, lower = self._rotations(angles)
        forearm = elbow + self._forearm @ lower.as_matrix().swapaxes(1, 2)
        points = np.concatenate([forearm, wrist + self._hand, wrist], axis=1)
        # The hand does not rotate, so all of it moves as the wrist does.
        carriers = points.copy()
        carriers[:, self.on_hand] = wrist
        collar_lever = np.broadcast_to(shoulder - root, carriers.shape)
        shoulder_lever = carriers - shoulder
        columns = [np.cross(axis, collar_lever) for axis in np.eye(3)]
        columns += [np.cross(axis, shoulder_lever) for axis in np.eye(3)]
        columns.append(np.cross(upper.apply(self._elbow_axes)[:, None], carriers - elbow))
        return points, np.stack(columns, axis=-1)

    def apply(self, pose: Pose, angles: Floats) -> None:
        """Write the correction into the pose."""
        before = self._joint_positions(np.zeros_like(angles))
        after = self._joint_positions(angles)
        chain = self._first_bone, *self.limb
        for step, rotation in enumerate(self._rotations(angles)):
            bones = self._chains.between(chain[step], chain[step + 1])
            pose.rotate(bones, rotation.as_matrix(), before[step])
            pose.translate(bones, after[step] - before[step])
        pose.translate(self._chains.subtrees[self.limb.end], after[3] - before[3])


class _ArmGoals(NamedTuple):
    """What the source asks of one arm."""

    clearances: dict[str, Floats]  # (frames, 1) for each solid, in heights
    touch: Floats  # (frames,) from 0 to 1: how firmly the hand touches the body
    touch_points: Floats  # (frames, 3) where the middle of the hand goes then


class _Grip(NamedTuple):
    """What the source asks of both hands together."""

    offsets: Floats  # (frames, 3) from the right wrist to the left, in heights
    firmness: Floats  # (frames,) from 0 to 1


class Contacts:
    """Corrects the arms of a retargeted person.

    Parameters
    ----------
    source, target : two people. If the source has no mesh, a hand keeps only to the other hand.
    hinges : the (3,) world axis about which each of the target's limbs bends at rest.
    """

    def __init__(self, source: Characterisation, target: Characterisation, hinges: Mapping[Limb, Floats]) -> None:
        assert target.character
        self._source = source
        self._target = target
        self._hinges = hinges
        self._target_hulls = Hulls(target.character)
        self._source_hulls = Hulls(source.character) if source.character else None

    def keep(self, clip: Pose, pose: Pose, switched_off: Flags, *, loops: bool) -> None:
        """Correct the arms on all frames.

        Parameters
        ----------
        clip : the source's pose.
        pose : the target's, which is changed in place.
        switched_off : (b,) flags. An arm with such a bone stays as it is.
        loops : whether the last frame must get the correction of the first.
        """
        frame_count = len(clip)
        solids = self._target_hulls.solids(pose)
        source_solids = self._source_hulls.solids(clip) if self._source_hulls else {}
        arms = [
            _Arm(self._target, self._target_hulls, pose, side, self._hinges[limb])
            for side, limb in enumerate(self._target.chains.arms)
        ]
        goals = [self._arm_goals(clip, side, arm, solids, source_solids) for side, arm in enumerate(arms)]
        grip = self._grip(clip)
        prior = _prior(frame_count, [bool(switched_off[list(arm.limb)].any()) for arm in arms], loops=loops)
        to_frames = _unknowns_to_frames(frame_count, loops=loops)

        angles = np.zeros((frame_count, 2, _FREEDOMS))
        for iteration in range(_STEPS):
            blocks = np.zeros((frame_count, 2 * _FREEDOMS, 2 * _FREEDOMS))
            gradient = prior @ angles.ravel()
            for jacobian, residuals in self._terms(arms, angles, solids, goals, grip):
                blocks += jacobian.swapaxes(1, 2) @ jacobian
                gradient += np.einsum("tki,tk->ti", jacobian, residuals).ravel()
            hessian = sparse.bsr_matrix((blocks, np.arange(frame_count), np.arange(frame_count + 1))) + prior
            # Points go in and out of the solids, so the steps are damped more and more (Levenberg, 1944).
            damping = (1 + iteration**2 / 4) * sparse.identity(to_frames.shape[1])
            solve = factorise(to_frames.T @ hessian @ to_frames + damping)
            step = (to_frames @ solve(to_frames.T @ gradient)).reshape(angles.shape)
            angles -= step * (_LONGEST_STEP / np.hypot(lengths(step), _LONGEST_STEP))[..., None]
            for side, arm in enumerate(arms):
                arm.clamp(angles[:, side])
        for side, arm in enumerate(arms):
            arm.apply(pose, angles[:, side])

    def _grip(self, clip: Pose) -> _Grip:
        source = self._source
        left, right = (limb_positions(clip, source.chains, arm)[2] for arm in source.chains.arms)
        offsets = (left - right) / source.height @ (self._target.axes.T @ source.axes).T
        return _Grip(offsets, np.interp(lengths(offsets), _TOGETHER, (1, 0)) ** 2)

    def _arm_goals(
        self, clip: Pose, side: int, arm: _Arm, solids: dict[str, Solid], source_solids: dict[str, Solid]
    ) -> _ArmGoals:
        frame_count = len(clip)
        clearances = {name: np.full((frame_count, 1), _CLEARANCE) for name in solids}
        touch = np.zeros(frame_count)
        touch_points = np.zeros((frame_count, 3))
        source_hulls = self._source_hulls
        if source_hulls is None or not len(source_hulls.hands[side]) or not len(self._target_hulls.hands[side]):
            return _ArmGoals(clearances, touch, touch_points)

        source_height = self._source.height
        source_forearm = source_hulls.positions(clip, source_hulls.forearms[side])
        source_hand = source_hulls.positions(clip, source_hulls.hands[side])
        hand = arm.points(np.zeros((frame_count, _FREEDOMS)))[0][:, arm.on_hand]
        for name, solid in solids.items():
            if name not in source_solids:
                continue
            source_solid = source_solids[name]
            hand_gaps = source_solid.distances(source_hand).min(axis=1) / source_height
            forearm_gaps = source_solid.distances(source_forearm).min(axis=1, initial=np.inf) / source_height
            # A hull is wider than its body, so the arm may lie as deep in it as the source's does in its own.
            clearances[name] = np.minimum(clearances[name], np.minimum(hand_gaps, forearm_gaps)[:, None])

            bearings = source_solid.bearings(source_hand.mean(axis=1))
            standoff = _standoff(source_solid, bearings, source_hand) / source_height
            on_surface, outward = solid.surface_at(bearings)
            distances = _thickness(hand, outward) + self._target_hulls.height * standoff
            nearness = np.interp(hand_gaps, _TOUCHING, (1, 0))
            touch_points += nearness[:, None] * (on_surface + outward * distances[:, None])
            touch += nearness
        return _ArmGoals(clearances, np.minimum(touch, 1), touch_points / np.maximum(touch, 1e-9)[:, None])

    def _terms(
        self, arms: list[_Arm], angles: Floats, solids: dict[str, Solid], goals: list[_ArmGoals], grip: _Grip
    ) -> Iterator[tuple[Floats, Floats]]:
        """Each term's (frames, k, 14) Jacobian and (frames, k) residuals, both times the root of its weight."""
        height = self._target_hulls.height
        wrists = []
        wrist_jacobians = []
        for side, (arm, goal) in enumerate(zip(arms, goals, strict=True)):
            points, jacobians = arm.points(angles[:, side])
            other_arm = _FREEDOMS * side, _FREEDOMS * (1 - side)
            jacobians = np.pad(jacobians / height, [(0, 0), (0, 0), (0, 0), other_arm])
            wrists.append(points[:, -1] / height)
            wrist_jacobians.append(jacobians[:, -1])
            for name, solid in solids.items():
                depths, normals = solid.penetrations(points, height * goal.clearances[name])
                if depths.any():
                    scale = np.sqrt(_PENETRATION_WEIGHT)
                    yield scale * np.einsum("tki,tkij->tkj", normals, jacobians), -scale * depths / height
            if goal.touch.any():
                residuals = (points[:, arm.on_hand].mean(axis=1) - goal.touch_points) / height
                scales = np.sqrt(_TOUCH_WEIGHT) * goal.touch[:, None]
                yield scales[..., None] * jacobians[:, -1], scales * residuals
        residuals = wrists[0] - wrists[1] - grip.offsets
        scales = np.sqrt(_GRIP_WEIGHT * grip.firmness)[:, None]
        yield scales[..., None] * (wrist_jacobians[0] - wrist_jacobians[1]), scales * residuals


def _unknowns_to_frames(frame_count: int, *, loops: bool) -> sparse.spmatrix:
    """The matrix that gives both arms' angles on each frame. A loop's last frame has the unknowns of its first."""
    period = frame_count - 1 if loops else frame_count
    phases = np.arange(frame_count) % period
    return sparse.kron(weighted_sum_matrix(phases[:, None], np.ones(1), period), sparse.identity(2 * _FREEDOMS))


def _prior(frame_count: int, locked: list[bool], *, loops: bool) -> sparse.spmatrix:
    """The Hessian of the terms that keep both arms' angles small and smooth in time."""
    frames = np.arange(-1, frame_count) % (frame_count - 1) if loops else np.arange(frame_count)
    velocity = incidence_matrix(np.column_stack([frames[:-1], frames[1:]]), frame_count)
    acceleration = velocity[1:] - velocity[:-1]
    in_time = (
        sparse.identity(frame_count)
        + _VELOCITY_WEIGHT * velocity.T @ velocity
        + _ACCELERATION_WEIGHT * acceleration.T @ acceleration
    )
    weights = np.ones((2, _FREEDOMS))
    weights[:, :3] = _COLLAR_WEIGHT
    weights[locked] *= _LOCKED_WEIGHT
    return sparse.kron(in_time, sparse.diags(weights.ravel()))


def _thickness(hand: Floats, outward: Floats) -> Floats:
    """How far a hand's (frames, k, 3) points reach from their middle, against (frames, 3) directions."""
    return -np.einsum("tki,ti->tk", hand - hand.mean(axis=1, keepdims=True), outward).min(axis=1)


def _standoff(solid: Solid, bearings: Floats, hand: Floats) -> Floats:
    """How far a hand's (frames, k, 3) points stand off the solid, along the line from its centre."""
    on_surface, outward = solid.surface_at(bearings)
    return np.einsum("ti,ti->t", hand.mean(axis=1) - on_surface, outward) - _thickness(hand, outward)
