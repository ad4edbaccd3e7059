"""Bones for the hands and the feet that a person's rig lacks, so that its clips still go from bone to bone.

Some rigs hang the fingers on the forearm, and a peg leg has no foot. The added bones have no weights.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...character import plan
from ...character.anatomy import RigReading
from ...character.character import Character
from ...geometry.measures import lengths, mean_point, unit
from ...geometry.skinning import subtrees
from ...mesh.prepared import Prepared
from ...mesh.skeleton import Skeleton
from ...support.types import Floats, Ints

_BY_THE_WRIST = 0.5  # of the forearm's length: a finger starts so near the wrist, and a twist bone further away
_END_LENGTH = 0.2  # of the length of the bone before


class CompletedRig(NamedTuple):
    """A rigged mesh with its b own bones first, and then k added ones.

    Attributes
    ----------
    mesh : the mesh with all of them.
    carriers : (b + k,) the own bone that each moves with in the rig's own clips. An own bone is its own carrier.
    """

    mesh: Prepared
    carriers: Ints


class _End(NamedTuple):
    segment: int
    parent: int
    joint: Floats
    fingers: Ints  # the first bone of each
    carrier: int


def complete_rig(mesh: Prepared) -> CompletedRig:
    """Give each of a person's limbs that has only its two long bones a third. Any other rig stays as it is."""
    skeleton, skin = mesh.skeleton, mesh.skin
    assert skeleton and skin
    character = Character.of(mesh)
    reading = character.anatomy.rig
    own_bones = np.arange(len(skeleton))
    if reading is None or character.anatomy.kind != "person":
        return CompletedRig(mesh, own_bones)

    ends = []
    for chain in (f"{side} {limb}" for limb in ("arm", "leg") for side in plan.SIDES):
        segments = plan.segments_of(chain)
        upper, lower, end = reading.first[segments].tolist()
        if min(upper, lower) >= 0 > end:
            ends.append(_find_end(character, int(segments[2]), lower))
    if not ends:
        return CompletedRig(mesh, own_bones)

    first = reading.first.copy()
    parents = np.concatenate([reading.parents, [end.parent for end in ends]])
    for bone, end in enumerate(ends, len(skeleton)):
        first[end.segment] = bone
        parents[end.fingers] = bone
    completed = Prepared(mesh.mesh, _with_ends(skeleton, ends), replace(skin, bone_count=len(parents)))
    Character.of(completed).anatomy = replace(character.anatomy, rig=RigReading(first, parents))
    return CompletedRig(completed, np.concatenate([own_bones, [end.carrier for end in ends]]))


def _find_end(character: Character, segment: int, lower: int) -> _End:
    """The end lies where the fingers part. With none, it is the tip of the lower bone's skin."""
    mesh, anatomy = character.mesh, character.anatomy
    assert mesh.skeleton and mesh.skin and anatomy.rig and character.bones
    joints, parents = mesh.skeleton.joints, anatomy.rig.parents
    in_subtree = subtrees(parents)
    points = character.working.points * character.size + character.centre

    def skin_of(bone: int) -> Floats:
        assert character.bones
        return character.working.mass * (character.bones.weights @ in_subtree[bone])

    start = joints[lower]
    wrist = anatomy.joints[plan.STARTS[segment]] * character.size + character.centre
    is_near = in_subtree[lower] & (lengths(joints - wrist) < _BY_THE_WRIST * lengths(wrist - start))
    starts_a_finger = is_near & (in_subtree @ mesh.skin.weighted_bones())
    forks = np.bincount(parents[starts_a_finger], minlength=len(parents))
    if forks.max() > 1:
        fingers = np.flatnonzero(starts_a_finger & (parents == forks.argmax()))
        directions = unit(np.array([mean_point(points, skin_of(finger)) for finger in fingers.tolist()]) - wrist)
        straightest = fingers[np.argmax(directions @ (wrist - start))]
        return _End(segment, int(forks.argmax()), joints[fingers].mean(axis=0), fingers, int(straightest))

    areas = skin_of(lower)
    direction = unit(mean_point(points, areas) - start)
    reach = ((points[areas > 0] - start) @ direction).max()
    return _End(segment, lower, start + reach * direction, np.empty(0, int), lower)


def _with_ends(skeleton: Skeleton, ends: list[_End]) -> Skeleton:
    parents = np.array([end.parent for end in ends])
    joints = np.array([end.joint for end in ends])
    tails = joints + _END_LENGTH * (joints - skeleton.joints[parents])
    names = [plan.SEGMENTS[end.segment].name for end in ends]
    added = Skeleton.from_joints(names, parents, joints, tails, skeleton.rest[parents, :3, 0])
    return replace(
        skeleton,
        names=skeleton.names + added.names,
        parents=np.concatenate([skeleton.parents, parents]),
        rest=np.concatenate([skeleton.rest, added.rest]),
        lengths=np.concatenate([skeleton.lengths, added.lengths]),
        connected=np.concatenate([skeleton.connected, added.connected]),
        deforms=np.concatenate([skeleton.deforms, np.zeros(len(ends), bool)]),
    )
