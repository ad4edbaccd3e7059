"""A clip on another skeleton: each bone rotates from the reference pose as its partner does, and the hips travel to
scale.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.measures import diagonal, lengths, unit
from ...geometry.procrustes import nearest_rotation
from ...geometry.skinning import forward_kinematics, topological_order
from ...mesh.skeleton import Pose, Skeleton
from ...support.errors import warn
from ...support.types import Flags, Floats, Ints
from ...transferring.feet import foot_skate_corrections
from ..springs import SpringSettings
from .chains import Limb
from .characterisation import LEFT, SIGNS, UP, Characterisation, aim
from .contacts import Contacts
from .floor import Floor
from .limbs import roll_onto_hinge, two_bone_ik
from .pairing import bone_map, have_same_tree, limb_partners, limb_path, reference_directions

RootMotion = Literal["as_source", "root", "hips", "in_place"]
_SAME_POSE = 0.002  # of the skeleton's diagonal: first and last poses this alike make a loop
_SAME_PLACE = 0.004  # of a leg's length: a root this still has no path
_STIFF_LEGS = 1.5  # against 1 for a smooth correction: more keeps the legs as the source has them, and lets feet slide
_DOWNWARD, _ALIKE = 0.3, 0.6  # cosines: of a long bone of a leg to the vertical, and to a partner that it can follow
_BENT = 0.01  # sine of a limb's bend at rest, from which a rig's inverse kinematics takes its hinge


class Style(NamedTuple):
    """The artist's choices for retargeting, as `retarget` describes them."""

    root_motion: RootMotion = "as_source"
    strength: float = 1.0
    contacts: bool = True
    springs: SpringSettings | None = None


def is_loop(clip: Pose, skeleton: Skeleton, body: Flags) -> bool:
    """Return whether the flagged bones are in the same pose on the first frame and the last, anywhere."""
    ends = Pose(clip.transforms[[0, -1]]).joint_positions(skeleton)[:, body]
    first, last = ends - ends.mean(axis=1, keepdims=True)
    return bool(len(clip) > 2 and lengths(first - last).max() < _SAME_POSE * diagonal(first))


def _has_same_build(first: Characterisation, second: Characterisation) -> bool:
    """Whether two bodies with the same tree have the same joints, but for their place and size."""
    offsets = [(body.chains.joints - body.chains.pelvis) @ body.axes.T / body.height for body in (first, second)]
    return bool(np.abs(offsets[0] - offsets[1]).max() < _SAME_PLACE)


class Retargeter:
    """Puts clips of one skeleton on another of one build.

    Parameters
    ----------
    source, target : the two skeletons, characterised.
    chosen : the source's bone that the artist gave to some of the target's, or −1 for one that follows its parent.
    style : the root motion, the strength and the contacts.

    Attributes
    ----------
    partners : (b_target,) the source's bone that was found for each, or −1. The artist's choices do not change it.
    floor_miss : the most by which the last clip misses the floor where the source touches it, as a share of the height.
    """

    def __init__(
        self, source: Characterisation, target: Characterisation, chosen: Mapping[int, int], style: Style
    ) -> None:
        chains = target.chains
        self._source = source
        self._target = target
        self._style = style
        self._scale = chains.leg_length / source.chains.leg_length
        self._to_target = target.axes.T @ source.axes
        self._body = chains.subtrees[chains.hips]  # the other bones go with the root
        self._parents = chains.parents.copy()
        self._parents[chains.hips] = -1
        self._children_in_order = [bone for bone in topological_order(self._parents) if self._parents[bone] >= 0]
        if style.root_motion == "root" and self._body.all():
            warn("The target has no bone above its hips, so its travel stays on them. Add a root bone")

        self._bone_map = bone_map(target, source)
        self.partners: Ints = np.where(self._bone_map.any(axis=1), self._bone_map.argmax(axis=1), -1)
        self._reference = target.reference.copy()
        self._is_a_copy = have_same_tree(chains, source.chains)
        # A body of the very same build already touches what the source does.
        self._is_a_twin = self._is_a_copy and _has_same_build(target, source)
        if target.kind in ("four-legged", "two-legged") and not self._is_a_copy:
            self._align_legs()
        self._switched_off = np.zeros(len(chains.joints), bool)
        for bone, partner in chosen.items():
            if partner != self.partners[bone]:
                self._set_partner(bone, partner)

        self._hinges = self._find_hinges()
        self._limb_partners = limb_partners(target, source, self._bone_map)
        self._floor = Floor(source, target, self._limb_partners, self._hinges)
        self.floor_miss = 0.0
        self._contacts = Contacts(source, target, self._hinges) if style.contacts and target.kind == "person" else None

    def _align_legs(self) -> None:
        """An animal's long bones point as their partners do, unless the two are built quite differently."""
        source, target = self._source, self._target
        source_paths = [limb_path(source.chains, limb) for limb in source.walking_limbs]
        goals = {
            bone: unit(span)
            for path in source_paths
            for bone, span in zip(path[:-1], reference_directions(source, path), strict=False)
        }
        for limb in target.walking_limbs:
            path = limb_path(target.chains, limb)
            for bone, span in zip(path[:-1], reference_directions(target, path), strict=False):
                goal = goals.get(self.partners[bone])
                if goal is not None and min(-goal[2], -unit(span)[2]) > _DOWNWARD and goal @ unit(span) > _ALIKE:
                    self._reference[bone] = aim(np.eye(3), span, goal) @ self._reference[bone]

    def _set_partner(self, bone: int, partner: int) -> None:
        """A partner that the artist chose is followed in where it points."""
        self._bone_map[bone] = 0
        if partner < 0:
            self._switched_off[bone] = True
            return
        self._bone_map[bone, partner] = 1
        goal = self._source.reference[partner] @ self._source.chains.direction(partner)
        self._reference[bone] = aim(self._reference[bone], self._target.chains.direction(bone), goal)

    def _find_hinges(self) -> dict[Limb, Floats]:
        """The world axis about which each limb bends at rest."""
        chains = self._target.chains
        elbows = [-LEFT, -LEFT] if self._target.kind == "four-legged" else [-sign * UP for sign in SIGNS]
        hinges = {}
        for limb, in_reference in zip(chains.legs + chains.arms, [LEFT] * len(chains.legs) + elbows, strict=False):
            upper, lower = unit(np.diff(chains.joints[list(limb)], axis=0))
            bend = np.cross(upper, lower)
            if (chains.skeleton.has_ik or self._target.kind == "none") and lengths(bend) > _BENT:
                hinges[limb] = unit(bend)
            else:
                hinges[limb] = in_reference @ self._reference[limb.upper]
        return hinges

    def retarget(self, clip: Pose) -> Pose:
        """Return a pose of the source's skeleton as one of the target's."""
        source = self._source
        chains = self._target.chains
        pose = Pose(forward_kinematics(self._rotations(clip), chains.joints, self._parents, self._slides(clip)))

        if chains.legs and source.chains.legs:
            source_pelvis = clip.carry(source.chains.hips, source.chains.pelvis)
            travel = self._scale_offsets(source_pelvis - source.standing_pelvis)
        else:
            # One snake's root lies in its head, and another's in its middle.
            anchor = max(int(self.partners[chains.hips]), 0)
            source_pelvis = clip.carry(anchor, source.chains.joints[anchor])
            travel = self._scale_offsets(source_pelvis - source.chains.joints[anchor])
        pose.translate(self._body, chains.pelvis + travel - pose.carry(chains.hips, chains.pelvis))

        loops = is_loop(clip, source.chains.skeleton, source.chains.subtrees[source.chains.hips])
        extra_travel = self._plant_feet(clip, pose, travel, loops=loops)
        if self._contacts:
            self._contacts.keep(clip, pose, self._switched_off, loops=loops)
        if chains.legs and source.chains.legs and self._style.strength == 1 and not self._is_a_twin:
            may_bend = np.array([not self._switched_off[list(limb)].any() for limb in chains.legs + chains.arms])
            self.floor_miss = self._floor.settle(
                clip, pose, loops=loops, may_bend=may_bend if self._style.contacts else None
            )
        # An animal's limb has more joints than two long bones, and a roll would swing the others out sideways.
        if chains.skeleton.has_ik and self._target.kind != "four-legged":
            for limb, hinge in self._hinges.items():
                roll_onto_hinge(pose, chains, limb, hinge)
        self._apply_root_motion(clip, pose, travel, extra_travel)
        self._carry_connected_hips(pose)
        return pose

    def _scale_offsets(self, offsets: Floats) -> Floats:
        """(..., 3) offsets in the source's world, as the target makes them."""
        return self._style.strength * self._scale * offsets @ self._to_target.T

    def _slides(self, clip: Pose) -> Floats | None:
        """The (frames, b, 3) offsets of the joints from their parents, which only a copy of the skeleton takes."""
        source = self._source.chains
        if not self._is_a_copy:
            return None
        rest_spans = source.joints - source.joints[source.parents]
        rigid_spans = (clip.rotations[:, source.parents] @ rest_spans[..., None])[..., 0]
        positions = clip.joint_positions(source.skeleton)
        slides = positions - positions[:, source.parents] - rigid_spans
        return self._scale_offsets(slides * ((self._parents >= 0) & ~self._switched_off)[:, None])

    def _rotations(self, clip: Pose) -> Floats:
        """The (frames, b, 3, 3) world rotations of the target's bones."""
        source = self._source
        target = self._target
        paired = self._bone_map.sum(axis=1) > 0
        followed = self._bone_map.sum(axis=0) > 0
        from_reference = source.axes @ clip.rotations[:, followed] @ source.reference[followed].swapaxes(1, 2)
        blends = np.einsum("bs,tsij->tbij", self._bone_map[paired][:, followed], from_reference, optimize=True)
        rotations = np.tile(np.eye(3), (len(clip), len(paired), 1, 1))
        if not self._is_a_copy or self._style.strength != 1:
            # A scale along one axis means nothing on another skeleton, but a fist that swells does.
            scales = np.cbrt(np.abs(np.linalg.det(from_reference))) @ self._bone_map[paired][:, followed].T
            blends = nearest_rotation(blends) * (scales[..., None, None] if self._style.strength == 1 else 1)
        rotations[:, paired] = target.axes.T @ blends @ self._reference[paired]
        for bone in self._children_in_order:
            if not paired[bone]:
                rotations[:, bone] = rotations[:, self._parents[bone]]
        if target.kind == "person":
            for arm in target.chains.arms:
                self._distribute_twist(rotations, arm, settled=paired | self._switched_off)
        return rotations if self._style.strength == 1 else self._scale_rotations(rotations)

    def _scale_rotations(self, rotations: Floats) -> Floats:
        """Multiply the angle of each bone against its parent by the strength."""
        parents = self._parents
        parent_rotations = np.where((parents >= 0)[:, None, None], rotations[:, parents], np.eye(3))
        local = Rotation.from_matrix((parent_rotations.swapaxes(2, 3) @ rotations).reshape(-1, 3, 3)).as_rotvec()
        scaled = Rotation.from_rotvec(self._style.strength * local).as_matrix().reshape(rotations.shape)
        for bone in self._children_in_order:
            scaled[:, bone] = scaled[:, parents[bone]] @ scaled[:, bone]
        return scaled

    def _distribute_twist(self, rotations: Floats, arm: Limb, settled: Flags) -> None:
        """A bone along the forearm takes as much of the hand's twist as it lies towards the wrist."""
        chains = self._target.chains
        forearm = chains.joints[arm.end] - chains.joints[arm.lower]
        wrist = Rotation.from_matrix(nearest_rotation(rotations[:, arm.lower].swapaxes(1, 2) @ rotations[:, arm.end]))
        quaternions = wrist.as_quat(canonical=True)
        twists = np.unwrap(2 * np.arctan2(quaternions[:, :3] @ unit(forearm), quaternions[:, 3]))
        for bone in np.flatnonzero(chains.between(arm.lower, arm.end) & chains.used & ~settled):
            share = np.clip((chains.joints[bone] - chains.joints[arm.lower]) @ forearm / (forearm @ forearm), 0, 1)
            rolls = Rotation.from_rotvec(np.outer(share * twists, unit(forearm)))
            rotations[:, bone] = rotations[:, arm.lower] @ rolls.as_matrix()

    def _plant_feet(self, clip: Pose, pose: Pose, travel: Floats, *, loops: bool) -> Floats:
        """Move the body by the correction that all feet share, and bend each leg for the rest.

        Returns the (frames, 3) travel that this adds.
        """
        source = self._source
        target = self._target
        strength = self._style.strength
        limbs = target.walking_limbs
        feet = [
            foot
            for foot, limb in enumerate(limbs)
            if 0 <= self._limb_partners[foot] < len(source.soles) and not self._switched_off[list(limb)].any()
        ]
        if strength <= 0 or not feet:
            return np.zeros_like(travel)

        source_soles = source.sole_paths(clip)[self._limb_partners[feet]] - source.floor * source.axes[2]
        source_soles = source_soles @ (self._scale * self._to_target).T
        source_soles = source_soles[:, :1] + strength * (source_soles - source_soles[:, :1])
        target_soles = target.sole_paths(pose)[feet] - target.floor * target.axes[2]
        statures = self._scale * source.height, target.height
        extra_travel, corrections = foot_skate_corrections(
            list(source_soles), list(target_soles), travel, target.axes[2], statures, loops=loops, together=_STIFF_LEGS
        )
        shared = corrections.mean(axis=1)
        pose.translate(self._body, extra_travel + shared)
        remainders = corrections - shared[:, None]
        if target.kind == "four-legged" and len(feet) == 4:
            remainders = self._pitch_trunk(pose, remainders)
        for foot, remainder in zip(feet, remainders.swapaxes(0, 1), strict=True):
            two_bone_ik(pose, target.chains, limbs[foot], remainder, self._hinges[limbs[foot]])
        return extra_travel

    def _pitch_trunk(self, pose: Pose, corrections: Floats) -> Floats:
        """Lower the front or the rear of an animal, whose straight legs would have to bend far to do that.

        The legs keep their directions. Returns what is left of the (frames, 4, 3) corrections of the feet.
        """
        chains = self._target.chains
        up = self._target.axes[2]
        limbs = self._target.walking_limbs
        tops = [limb.upper for limb in limbs]
        before = pose.carry(tops, chains.joints[tops])
        forward = before[:, 2:].mean(axis=1) - before[:, :2].mean(axis=1)
        rise = (corrections[:, 2:].mean(axis=1) - corrections[:, :2].mean(axis=1)) @ up
        pitches = np.cross(forward, up) * (rise / (lengths(forward) ** 2 + 1e-300))[:, None]
        rotations = Rotation.from_rotvec(pitches).as_matrix()
        pose.rotate(self._body, rotations, before.mean(axis=1))
        after = pose.carry(tops, chains.joints[tops])
        for number, top in enumerate(tops):
            pose.rotate(chains.subtrees[top], rotations.swapaxes(1, 2), after[:, number])
        return corrections - (after - before)

    def _apply_root_motion(self, clip: Pose, pose: Pose, travel: Floats, extra_travel: Floats) -> None:
        """Give the bones above the hips their share of the travel, or take the travel off the body."""
        mode = self._style.root_motion
        up = self._target.axes[2]
        over_ground = (travel - travel[0]) @ (np.eye(3) - np.outer(up, up)) + extra_travel
        root_travel = self._root_travel(clip)
        root_moves = lengths(root_travel - root_travel[0]).max() > _SAME_PLACE * self._target.chains.leg_length
        if root_moves:
            root_travel += extra_travel

        pose.transforms[:, ~self._body] = np.eye(3, 4)
        if mode == "in_place":
            # With no root to go by, only the mean velocity is taken off, so that the body still sways.
            steady_travel = np.outer(np.linspace(0, 1, len(clip)), over_ground[-1])
            pose.translate(self._body, root_travel[0] - root_travel if root_moves else -steady_travel)
        elif mode == "as_source":
            pose.translate(~self._body, root_travel)
        elif mode == "root":
            pose.translate(~self._body, root_travel if root_moves else over_ground)

    def _root_travel(self, clip: Pose) -> Floats:
        """The scaled (frames, 3) offsets of the bone above the source's hips, which carries the travel in a game."""
        chains = self._source.chains
        root = int(chains.skeleton.parents[chains.hips])
        while root >= 0 and chains.subtrees[chains.hips, root]:
            root = int(chains.skeleton.parents[root])
        if root < 0:
            return np.zeros((len(clip), 3))
        return self._scale_offsets(clip.carry(root, chains.joints[root]) - chains.joints[root])

    def _carry_connected_hips(self, pose: Pose) -> None:
        """Hips that cannot leave their parent are moved by it."""
        chains = self._target.chains
        skeleton = chains.skeleton
        bone = chains.hips
        offsets = pose.carry(bone, chains.joints[bone]) - chains.joints[bone]
        while skeleton.connected[bone] and skeleton.parents[bone] >= 0:
            bone = skeleton.parents[bone]
            if not self._body[bone]:
                pose.transforms[:, bone, :, 3] = offsets
