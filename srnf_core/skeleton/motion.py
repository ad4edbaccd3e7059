"""Clips for the target's bones: from a moving surface, or from the rig that they were fitted from."""

from collections.abc import Sequence

import numpy as np

from ..geometry.measures import lengths
from ..geometry.procrustes import rigid_residuals
from ..geometry.skinning import forward_kinematics, linear_blend_skinning, subtrees, transform_points
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..mesh.skeleton import Pose, SkinWeights
from ..mesh.skin import skin_parents
from ..mesh.surface import Surface
from ..support.threads import map_frames
from ..support.types import Floats, Ints
from ..transferring.feet import Feet
from .posing import PoseSolver
from .rig import FittedRig

UP = np.array([0.0, 0, 1])
_LARGEST_RESIDUAL = 0.45  # of a pose's own change of shape: a rig that leaves more lacks the bones for it
_SOLE_IMPORTANCE = 3.0  # times the whole skin: how much the feet count when they must stay planted
_TESTED_SHAPES = 8
_UPRIGHT = 0.9  # cosine of the tilt between two characters, from which both stand
_SHORTEST_LEGS = 0.1  # of the height
_PLANTING_ROUNDS = 4
_SMALL_CORRECTION = 0.05  # of the height: one round makes such a correction almost in full
_ON_A_LEG = 0.05  # share of a bone's skin that must move with a foot


def fit_pose(target: Prepared, shapes: Sequence[Floats] | Floats) -> Pose:
    """Return the pose of a rigged mesh that brings its skin nearest to (n, 3) positions on each frame."""
    assert target.skeleton and target.skin
    surface = target.surface
    importance = (
        _importance(surface, Feet(surface, UP).influence_weights()) if len(shapes) > 1 else np.ones(len(surface.mass))
    )
    parents = skin_parents(surface, target.skeleton, target.skin)
    solver = PoseSolver(surface, target.skeleton, target.skin, parents, importance)

    def fit_frame(frame: int) -> Floats:
        return solver.fit(shapes[frame][surface.originals])

    frames = map_frames(fit_frame, range(len(shapes)), len(importance), "Posing the bones")
    return Pose(np.array(list(frames)).reshape(len(shapes), len(parents), 3, 4))


def _importance(surface: Surface, foot_weights: Floats) -> Floats:
    """(n,) factors on the vertices' areas, from (n, feet) weights that are 1 on the soles."""
    on_soles = foot_weights.max(axis=1) == 1
    return 1 + on_soles * _SOLE_IMPORTANCE * surface.mass.sum() / surface.mass[on_soles].sum()


def project_onto_rig(target: Prepared, shapes: Floats) -> bool:
    """Replace each shape by the nearest that the target's own rig gives, unless that rig cannot follow.

    The joints then bend where they were built to, and pieces with like weights stay together.

    Parameters
    ----------
    target : a rigged mesh.
    shapes : (k, n, 3) positions, which are changed in place.

    Returns
    -------
    Whether the shapes were replaced.
    """
    assert target.skin
    pose = fit_pose(target, shapes)
    weights = target.skin.matrix()
    surface = target.surface

    def skinned_shape(frame: int) -> Floats:
        return linear_blend_skinning(target.vertices, weights, pose.transforms[frame])

    def mean_residual(frame: int) -> float:
        return float(np.average(lengths(skinned_shape(frame) - shapes[frame])[surface.originals], weights=surface.mass))

    tested = range(0, len(shapes), 1 + len(shapes) // _TESTED_SHAPES)
    deformation = max(rigid_residuals(target.vertices, shapes[frame]).mean() for frame in tested)
    moves_every_vertex = target.skin.weights[:, 0].all()
    if not (moves_every_vertex and max(map(mean_residual, tested)) < _LARGEST_RESIDUAL * deformation):
        return False
    for frame in range(len(shapes)):
        shapes[frame] = skinned_shape(frame)
    return True


class ClipCopier:
    """Copies clips from the source's rig to the same rig fitted inside the target. Bones keep their world rotations.

    Parameters
    ----------
    source, target, match : a rigged mesh, any mesh, and their match.
    rig : the source's rig inside the target.
    has_constraints : whether constraints drive some bones. The rig then keeps its own tree, and its IK plants the feet.
    """

    def __init__(
        self, source: Prepared, target: Prepared, match: Match, rig: FittedRig, *, has_constraints: bool
    ) -> None:
        assert source.skeleton and source.skin
        self._source_skeleton = source.skeleton
        self._rig = rig
        self._to_source_rest = rig.rest_rotations.transpose(0, 2, 1)
        self._parents = source.skeleton.parents
        if not has_constraints:
            self._parents = skin_parents(source.surface, source.skeleton, source.skin)
        weighted = source.skin.weighted_bones()
        hips = int(np.argmax(subtrees(self._parents) @ weighted * weighted))

        # Travel grows with the legs if both stand on some, and else with the whole body.
        both_stand = match.fit == "whole" and (rig.place.rotation @ UP) @ UP > _UPRIGHT
        source_legs = source.skeleton.joints[hips] @ UP - (source.vertices @ UP).min()
        target_legs = rig.skeleton.joints[hips] @ UP - (target.vertices @ UP).min()
        have_legs = min(source_legs * rig.place.scale, target_legs) > _SHORTEST_LEGS * np.ptp(target.vertices @ UP)
        self._scale = target_legs / source_legs if both_stand and have_legs else rig.place.scale

        self._control_offsets: Floats = np.zeros((len(rig.skeleton), 3))
        if has_constraints:
            self._control_offsets = self._offsets_of_controls(source.skin)
        self._planter = None
        if both_stand and not has_constraints:
            self._planter = _FootPlanter(source, target, match, rig, self._parents, hips, self._scale)

    def _offsets_of_controls(self, source_skin: SkinWeights) -> Floats:
        """(b, 3) offsets that start a hand's IK target where the hand is, once the arm is in the source's rest pose."""
        source_joints = self._source_skeleton.joints
        parents = self._source_skeleton.parents
        weighted = source_skin.weighted_bones()
        moves_skin = subtrees(parents) @ weighted
        is_top_control = ~moves_skin & ((parents < 0) | moves_skin[parents])
        nearest = np.flatnonzero(weighted)[lengths(source_joints[:, None] - source_joints[weighted]).argmin(axis=1)]
        joints = self._rig.skeleton.joints
        rest = forward_kinematics(self._to_source_rest, joints, self._parents)
        offsets = transform_points(rest[nearest], joints) - transform_points(rest, joints)
        return np.where(is_top_control[:, None], offsets, 0)

    def copy(self, clip: Pose) -> Pose:
        """Return a pose of the source's skeleton as one of the fitted skeleton."""
        source_joints = self._source_skeleton.joints
        to_target = self._rig.place.rotation
        on_parents = np.where((self._parents >= 0)[:, None], clip.carry(self._parents, source_joints), source_joints)
        slides = clip.joint_positions(self._source_skeleton) - on_parents
        offsets = self._scale * slides @ to_target.T + self._control_offsets
        rotations = to_target @ clip.rotations @ to_target.T @ self._to_source_rest
        pose = Pose(forward_kinematics(rotations, self._rig.skeleton.joints, self._parents, offsets))
        if self._planter and len(clip) > 1:
            return self._planter.plant(clip, pose)
        return pose


class _FootPlanter:
    """Bends the legs of a copied clip, so that the target's soles stand where and when their matched points do."""

    def __init__(
        self, source: Prepared, target: Prepared, match: Match, rig: FittedRig, parents: Ints, hips: int, scale: float
    ) -> None:
        surface = target.surface
        self._source = source
        self._hips = hips
        self._height = float(np.ptp(target.vertices @ UP))
        self._to_target = scale * rig.place.rotation.T  # acts on row vectors
        self._feet = Feet(surface, UP)
        foot_weights = self._feet.influence_weights()
        self._solver = PoseSolver(surface, rig.skeleton, rig.skin, parents, _importance(surface, foot_weights))
        self._foot_moments = self._solver.moments(foot_weights)
        weights = rig.skin.take(surface.originals).matrix()
        on_legs = surface.mass * foot_weights.sum(axis=1) @ weights > _ON_A_LEG * (surface.mass @ weights)
        self._free = on_legs | (parents < 0)
        soles = surface.originals[self._feet.vertices]
        self._sole_skin = rig.skin.take(soles)
        self._sole_points = target.vertices[soles]
        self._on_source = match.target_to_source.points.take(soles)

    def plant(self, clip: Pose, pose: Pose) -> Pose:
        """Return the pose with its feet planted. A stubby source's steps need large corrections, and several rounds."""
        for _ in range(_PLANTING_ROUNDS):
            pose, largest = self._correct(clip, pose)
            if largest < _SMALL_CORRECTION * self._height:
                break
        return pose

    def _correct(self, clip: Pose, pose: Pose) -> tuple[Pose, float]:
        """A better pose, and the largest correction of a foot that it was asked for."""
        source = self._source
        assert source.skeleton and source.skin
        corners = self._on_source.corners.ravel()
        corner_paths = _skin_paths(clip, source.skin.take(corners), source.vertices[corners])
        source_soles = np.einsum("kc,tkci->tki", self._on_source.weights, corner_paths.reshape(len(clip), -1, 3, 3))
        source_hips = clip.carry(self._hips, source.skeleton.joints[self._hips])
        travel, corrections = self._feet.skate_corrections(
            self._on_source.sample(source.vertices) @ self._to_target,
            source_soles @ self._to_target,
            _skin_paths(pose, self._sole_skin, self._sole_points),
            source_hips @ self._to_target,
            float(np.ptp(source.vertices @ self._to_target @ UP)),
        )
        pose.translate(self._solver.movable, travel)
        frames = [
            self._solver.displace(transforms, self._foot_moments @ foot_offsets, self._free)
            for transforms, foot_offsets in zip(pose.transforms, corrections, strict=True)
        ]
        return Pose(np.array(frames)), float(lengths(corrections).max(initial=0))


def _skin_paths(pose: Pose, skin: SkinWeights, points: Floats) -> Floats:
    """The (frames, k, 3) positions of k skinned points."""
    weights = skin.matrix()
    return np.array([linear_blend_skinning(points, weights, transforms) for transforms in pose.transforms])
