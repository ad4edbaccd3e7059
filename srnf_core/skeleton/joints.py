"""The source's joints inside the target. A joint goes where the skin around it does."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..character import plan
from ..character.character import SURE, Character
from ..geometry.closest_points import segment_distances
from ..geometry.measures import lengths, mean_point, unit, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity, snap_to_right_angles
from ..geometry.sampling import systematic_sample
from ..geometry.skinning import subtrees
from ..matching.in_place import recover_copy_transform
from ..matching.match import Match
from ..mesh.prepared import Prepared
from ..support.types import Flags, Floats, Ints
from ..transferring.binding import SAME_STANCE
from .building.joints import limb_joints

_SAMPLES = 4000  # from each surface
_SOFT = 0.02  # of the size: skin nearer than this counts no more, so that a joint under the skin sees around itself
_RIDGE = 0.3  # of the skin's spread: less follows the match's noise, and more ignores a change of build
_UNLIKE = 0.003, 0.02  # of the size: the mean gap below which two bodies are one, and from which they differ
_ANATOMY_SHARE = 0.6  # of the distance that a joint then goes towards where the target's own anatomy has it
_SAME_JOINT = 0.003  # of the size
_LEAST_FACING = 0.01  # cosine
_SAME_PLANE = 0.9  # cosine between the normals of two planes of symmetry


def transfer_joints(source: Prepared, target: Prepared, match: Match) -> tuple[Floats, Similarity]:
    """Carry the joints of the source's skeleton through a match.

    Parameters
    ----------
    source, target, match : a rigged mesh, any mesh, and their match.

    Returns
    -------
    joints : (b, 3) world positions inside the target.
    place : what lays the source on the target as a whole.
    """
    assert source.skeleton and source.skin
    source_joints = source.skeleton.joints
    if match.fit == "in_place":
        # A garment's rig stays where the body's is. That of a copy goes to where the copy stands.
        identity = Similarity(np.eye(3), 1.0, np.zeros(3), np.zeros(3))
        place = (recover_copy_transform(source, target, match) or identity).inverse()
        return place(source_joints), place

    samples = _MatchedSamples.of(source, target, match)
    size = np.sqrt(source.surface.mass.sum())
    place = fit_similarity(samples.source, samples.target, samples.mass)
    place = place._replace(rotation=snap_to_right_angles(place.rotation, 2 * SAME_STANCE))
    weighted = source.skin.weighted_bones()
    joints = np.empty_like(source_joints)
    joints[weighted] = [samples.carry(joint, _SOFT * size) for joint in source_joints[weighted]]
    # A pole or a root lies outside the skin, and keeps its place among the joints near it.
    for bone in np.flatnonzero(~weighted):
        offsets = source_joints[bone] - source_joints[weighted]
        nearness = (lengths(offsets) / size + 1e-6) ** -4
        joints[bone] = mean_point(joints[weighted] + place.scale * offsets @ place.rotation.T, nearness)

    gaps = lengths(place(samples.source) - samples.target)
    mean_gap = np.average(gaps, weights=samples.mass) / (place.scale * size)
    if match.fit == "whole" and mean_gap > _UNLIKE[0]:
        joints += np.interp(mean_gap, _UNLIKE, (0, _ANATOMY_SHARE)) * _offsets_to_anatomy(joints, source, target)

    source_mirror = Character.of(source).standing_mirror
    target_mirror = Character.of(target).standing_mirror
    if (
        source_mirror
        and target_mirror
        and abs(target_mirror.normal @ place.rotation @ source_mirror.normal) > _SAME_PLANE
    ):
        distances, twins = cKDTree(source_joints).query(source_mirror(source_joints))
        has_twin = distances < _SAME_JOINT * size
        joints[has_twin] = (joints + target_mirror(joints[twins]))[has_twin] / 2
    return joints, place


class _MatchedSamples(NamedTuple):
    """Pairs of matched points, spread over both surfaces."""

    source: Floats  # (k, 3)
    normals: Floats  # (k, 3) the source's
    target: Floats  # (k, 3)
    mass: Floats  # (k,)

    @classmethod
    def of(cls, source: Prepared, target: Prepared, match: Match) -> "_MatchedSamples":
        normals = vertex_normals(source.surface.vertices, source.surface.faces)[source.surface.welded]
        source_vertices, source_mass = _sample_by_area(source, match.source_to_target.unmatched)
        target_vertices, target_mass = _sample_by_area(target, match.target_to_source.unmatched)
        on_target = match.source_to_target.points.take(source_vertices)
        on_source = match.target_to_source.points.take(target_vertices)
        return cls(
            np.vstack([source.vertices[source_vertices], on_source.sample(source.vertices)]),
            np.vstack([normals[source_vertices], unit(on_source.sample(normals))]),
            np.vstack([on_target.sample(target.vertices), target.vertices[target_vertices]]),
            np.concatenate([source_mass, target_mass]),
        )

    def carry(self, point: Floats, soft_radius: float) -> Floats:
        """Map a point inside the source by moving least squares: a similarity, and a ridge fit of what that leaves.

        Only the skin that is seen from inside counts. The other leg faces the joint, and so does not.
        """
        offsets = self.source - point
        facing = np.maximum(np.einsum("ij,ij->i", unit(offsets), self.normals), _LEAST_FACING)
        weights = self.mass * facing / (1 + (lengths(offsets) / soft_radius) ** 2) ** 3
        weights /= weights.sum()
        similarity = fit_similarity(self.source, self.target, weights)
        centred = self.source - similarity.start
        residuals = self.target - similarity(self.source)
        covariance = (weights * centred.T) @ centred
        ridge = (_RIDGE * np.trace(covariance) / 3 + 1e-300) * np.eye(3)
        shear = np.linalg.solve(covariance + ridge, (weights * centred.T) @ residuals)
        return similarity(point) + (point - similarity.start) @ shear


def _sample_by_area(mesh: Prepared, unmatched: Flags) -> tuple[Ints, Floats]:
    """Some of the user's matched vertices, and the share of the area that each stands for."""
    surface = mesh.surface
    draws = systematic_sample(surface.mass * np.where(unmatched[surface.originals], 1e-9, 1), _SAMPLES)
    vertices, counts = np.unique(draws, return_counts=True)
    return surface.originals[vertices], counts / _SAMPLES


def _offsets_to_anatomy(joints: Floats, source: Prepared, target: Prepared) -> Floats:
    """(b, 3) offsets that take the joints of a person's limbs to those that the target would get with no source."""
    source_anatomy = Character.of(source).anatomy
    body = Character(Prepared(target.mesh))
    offsets = np.zeros_like(joints)
    reading = source_anatomy.rig
    if reading is None or not source_anatomy.kind == body.anatomy.kind == "person" or body.sureness < SURE:
        return offsets
    in_subtree = subtrees(reading.parents)
    for number, side in enumerate(plan.SIDES):
        for limb in ("arm", "leg"):
            bones = reading.limbs(limb)[number]
            if bones.min() < 0:
                continue
            limb_offsets = limb_joints(body, f"{side} {limb}")[:3] * body.size + body.centre - joints[bones]
            if limb == "leg":
                limb_offsets[2] = 0  # makers disagree on where an ankle is
            # Twist bones go with the joints that they lie between, and a control with the joint that it lies on.
            to_limb = segment_distances(joints, joints[bones[:2]], joints[bones[1:]]).min(axis=1)
            on_limb = (in_subtree[bones[0]] & ~in_subtree[bones[2]]) | (to_limb < _SAME_JOINT * body.size)
            to_joints = lengths(joints[:, None] - joints[bones]) + 1e-12
            nearness = to_joints[on_limb] ** -2
            offsets[on_limb] = nearness @ limb_offsets / nearness.sum(axis=1, keepdims=True)
    return offsets
