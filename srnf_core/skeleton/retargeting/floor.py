"""What touches the floor on the source touches it on the target, and nothing goes through it.

Heights are measured from the floor, as shares of each body's own height.
"""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ...geometry.measures import lengths
from ...mesh.skeleton import Pose
from ...support.types import Flags, Floats, Ints
from .chains import Limb
from .characterisation import Characterisation
from .hulls import fibonacci_sphere, skinned_positions
from .limbs import two_bone_ik

_TOUCHING = 0.025, 0.07  # a part of the source below the first is on the floor, and one above the second is not
_SLACK = 0.008  # by which the lowest point may miss its place
_DIRECTIONS = fibonacci_sphere(40)  # in each of which a part's outermost vertex is kept
_GIVE = 0.75, 0.075  # the share of its length by which a point that sticks out may sink in, and the most
_CUSHION = 0.015  # by which hair or a skirt may sink in before it lifts the body, and the most that it lifts it
_SAMPLES = 500  # vertices that show where the bulk of the body is
_STEPS = 8
_PENETRATION_WEIGHT = 30.0  # against 1 for a touch
_TILT_WEIGHT = 0.02  # on a radian
_LIFT_WEIGHT = 0.02
_PLANTED_WEIGHT = 0.15  # of a foot, which its leg can bring back
_MOST_TILT = 0.6  # radians
_SMOOTHING = 1.0  # frames
# With no mesh, the radii of the pelvis, the chest and the head, and of any other joint.
_BARE_RADII, _BARE_JOINT = (0.06, 0.06, 0.06), 0.025


class Underside:
    """A few points that stand for each part of a body.

    The parts are the pelvis, the chest and the head, then the upper half of each limb, and then the rest of each.
    """

    def __init__(self, body: Characterisation) -> None:
        chains = body.chains
        self._body = body
        self.limbs = chains.legs + chains.arms
        part_of = np.where(chains.subtrees[chains.hips], 0, -1)
        spine = chains.path(chains.hips, chains.head)
        part_of[chains.subtrees[spine[len(spine) // 2]]] = 1
        part_of[chains.subtrees[chains.head]] = 2
        if chains.tail >= 0:
            part_of[chains.subtrees[chains.tail]] = -1  # it gives way
        for number, limb in enumerate(self.limbs):
            part_of[chains.subtrees[limb.upper]] = 3 + number
            end = limb.end if chains.used[chains.subtrees[limb.end]].any() else limb.lower  # a peg leg has no foot
            part_of[chains.subtrees[end]] = 3 + len(self.limbs) + number
        if graph := body.graph:
            for number in graph.having("wing", "fin"):
                part_of[chains.subtrees[graph.chains[number].bones[0]]] = -1  # a beat may go under the floor
        self.part_count = 3 + 2 * len(self.limbs)
        self._part_of = part_of
        self._vertices: Ints | None = None
        self._parts: Ints = part_of
        if body.character:
            self._vertices, self._parts = self._outermost_vertices()

    def _is_firm(self) -> Flags:
        character = self._body.character
        assert character and character.mesh.skin
        return ~self._body.is_loose & (self._part_of[character.mesh.skin.bones[:, 0]] >= 0)

    def _outermost_vertices(self) -> tuple[Ints, Ints]:
        character = self._body.character
        assert character and character.mesh.skin
        main_bones = character.mesh.skin.bones[:, 0]
        is_firm = self._is_firm()
        chosen = [np.empty(0, int)]
        for bone in np.unique(main_bones[is_firm]):
            vertices = np.flatnonzero(is_firm & (main_bones == bone))
            directions = _DIRECTIONS[:: 1 if len(vertices) > len(main_bones) / 100 else 5]
            chosen.append(np.unique(vertices[(character.mesh.vertices[vertices] @ directions.T).argmax(axis=0)]))
        vertices = np.concatenate(chosen)
        return vertices, self._part_of[main_bones[vertices]]

    def bearing_heights(self, pose: Pose) -> Floats:
        """Return the (frames,) heights at which a mesh bears on the floor. A beak or a corner may sink in a little."""
        body = self._body
        assert body.character
        heights = self.lowest(pose)[0]
        lowest = heights.min(axis=1)
        bulk = self._bulk_heights(pose, self._is_firm())
        feet = 3 + len(self.limbs) + np.arange(len(body.soles))
        sticks_out = np.minimum(bulk, heights[:, feet].min(axis=1, initial=np.inf)) - lowest
        bearing = lowest + np.clip(_GIVE[0] * sticks_out, 0, _GIVE[1])
        if not body.is_loose.any():
            return np.asarray(bearing)
        with_loose = self._bulk_heights(pose, self._is_firm() | body.is_loose)
        return np.asarray(np.clip(with_loose + _CUSHION, bearing - _CUSHION, bearing))

    def _bulk_heights(self, pose: Pose, flags: Flags) -> Floats:
        """The (frames,) heights under which a hundredth of the flagged vertices lie."""
        body = self._body
        assert body.character
        vertices = np.flatnonzero(flags)
        points = skinned_positions(body.character.mesh, pose, vertices[:: 1 + len(vertices) // _SAMPLES])
        return np.asarray((np.quantile(points @ body.axes[2], 0.01, axis=1) - body.floor) / body.height)

    def lowest(self, pose: Pose) -> tuple[Floats, Floats]:
        """Return the (frames, parts) heights of each part's lowest point, and its (frames, parts, 3) world positions.

        A part with no skin is infinitely high.
        """
        body = self._body
        if body.character and self._vertices is not None:
            points = skinned_positions(body.character.mesh, pose, self._vertices)
            radii = np.zeros(self.part_count)
        else:
            points = pose.joint_positions(body.chains.skeleton)
            radii = np.r_[_BARE_RADII, np.full(self.part_count - 3, _BARE_JOINT)] * (body.kind == "person")
        all_heights = (points @ body.axes[2] - body.floor) / body.height
        heights = np.full((len(pose), self.part_count), np.inf)
        positions = np.zeros((len(pose), self.part_count, 3))
        frames = np.arange(len(pose))
        for part in np.unique(self._parts[self._parts >= 0]):
            columns = np.flatnonzero((self._parts == part) & (body.chains.used if self._vertices is None else True))
            if len(columns):
                lowest = columns[all_heights[:, columns].argmin(axis=1)]
                heights[:, part] = all_heights[frames, lowest] - radii[part]
                positions[:, part] = points[frames, lowest]
        if self._vertices is None:
            feet = 3 + len(self.limbs) + np.arange(len(body.soles))
            heights[:, feet] = ((body.sole_paths(pose) @ body.axes[2]).min(axis=2).T - body.floor) / body.height
        return heights, positions


class Floor:
    """Keeps a retargeted body on the floor.

    Parameters
    ----------
    source, target : the two.
    limb_partners : for each of the target's legs and then arms, the number of its partner among the source's, or −1.
    hinges : the (3,) world axis about which each of the target's limbs bends at rest.
    """

    def __init__(
        self, source: Characterisation, target: Characterisation, limb_partners: Ints, hinges: Mapping[Limb, Floats]
    ) -> None:
        self._target = target
        self._hinges = hinges
        self._source_underside = Underside(source)
        self._underside = Underside(target)
        limb_count = len(self._source_underside.limbs)
        self._partners = np.concatenate([np.arange(3), 3 + limb_partners, 3 + limb_count + limb_partners])
        self._has_partner = np.concatenate([np.ones(3, bool), limb_partners >= 0, limb_partners >= 0])

    def settle(self, clip: Pose, pose: Pose, *, loops: bool, may_bend: Flags | None) -> float:
        """Correct the target's pose in place, and return by how much it still misses the floor at worst.

        `may_bend` flags the limbs that may be bent. Without it, the body is only raised or lowered as a whole.
        """
        source_heights = self._source_underside.lowest(clip)[0]
        goals = np.where(self._has_partner, source_heights[:, self._partners], np.inf)
        if may_bend is not None:
            before = self._underside.lowest(pose)
            after = self._lay_the_trunk_down(pose, goals, *before, loops=loops)
            self._bend_limbs(pose, goals, before[1], *after, may_bend, loops=loops)

        lowest = source_heights.min(axis=1)
        goal = np.maximum(lowest, 0)
        heights = self._underside.bearing_heights(pose)
        touch = np.interp(lowest, _TOUCHING, (1, 0))
        # A source that sinks into the floor on purpose, as a swimmer does, takes the target with it.
        depth = np.where(lowest < -_TOUCHING[1], lowest + _TOUCHING[1], 0)
        lifts = np.maximum(depth - _SLACK - heights, 0) - touch * np.maximum(heights - goal - _SLACK, 0)
        lifts = np.nan_to_num(lifts, posinf=0, neginf=0)
        lifts = np.clip(_smoothed(lifts, loops=loops), lifts - 2 * _SLACK, lifts + _SLACK + (1 - touch))
        target = self._target
        pose.translate(target.chains.subtrees[target.chains.hips], np.outer(lifts * target.height, target.axes[2]))
        misses = np.abs(heights + lifts - goal)[(touch == 1) & (depth == 0) & np.isfinite(heights)]
        return float(misses.max(initial=0))

    def _lay_the_trunk_down(
        self, pose: Pose, goals: Floats, heights: Floats, positions: Floats, *, loops: bool
    ) -> tuple[Floats, Floats]:
        """Lift and tilt the whole body, by least squares on each frame. Returns its new lowest heights and points."""
        target = self._target
        chains = target.chains
        parts = np.arange(goals.shape[1])
        is_end = parts >= 3 + len(self._underside.limbs)
        # An elbow or a hand gets out of the way by itself, but a knee carries the body.
        carries = parts < 3 + len(chains.legs)
        exists = np.isfinite(heights)
        touch = np.interp(goals, _TOUCHING, (1, 0)) * exists
        trunk_is_down = ((touch > 0) | (heights < 0))[:, :3].any(axis=1)
        knee_is_down = (touch[:, carries] > 0.5).any(axis=1) & self._kneels(goals)
        is_down = trunk_is_down | knee_is_down
        if not is_down.any():
            return heights, positions

        pivots = pose.carry(chains.hips, chains.pelvis)
        levers = (positions - pivots[:, None]) @ target.axes.T / target.height
        finite_heights = np.where(exists, heights, 1)
        errors = np.where(is_end, 0, np.clip(goals, 0, 1) - finite_heights)
        weights = touch * np.where(carries, 1, _PLANTED_WEIGHT * is_end)
        steps = _fit_lift_and_tilt(levers, finite_heights, errors, weights, carries)
        steps = _smoothed(steps * is_down[:, None], loops=loops)
        tilts = steps[:, 1:] * (_MOST_TILT / np.hypot(lengths(steps[:, 1:]), _MOST_TILT))[:, None]

        body = chains.subtrees[chains.hips]
        pose.rotate(body, Rotation.from_rotvec(tilts @ target.axes[:2]).as_matrix(), pivots)
        pose.translate(body, np.outer(steps[:, 0] * target.height, target.axes[2]))
        return self._underside.lowest(pose)

    def _kneels(self, goals: Floats) -> Flags:
        """On which frames a person's knee is as low as its foot. The shin of one who stands also ends at the ankle."""
        legs = len(self._target.chains.legs)
        knees = goals[:, 3 : 3 + legs]
        return np.asarray((knees < _TOUCHING[0]).any(axis=1) & (self._target.kind == "person"))

    def _bend_limbs(
        self,
        pose: Pose,
        goals: Floats,
        before: Floats,
        heights: Floats,
        positions: Floats,
        may_bend: Flags,
        *,
        loops: bool,
    ) -> None:
        """Put each hand or foot that is down on the source back on the floor, and lift out any that is under it."""
        target = self._target
        up = target.axes[2]
        limbs = self._underside.limbs
        for number, limb in enumerate(limbs):
            part = 3 + len(limbs) + number
            if not (may_bend[number] and np.isfinite(heights[:, part]).all()):
                continue
            touch = np.interp(goals[:, part], _TOUCHING, (1, 0))
            if limb in target.walking_limbs:
                # The feet were planted already.
                offsets: Floats = touch[:, None] * (before[:, part] - positions[:, part])
            else:
                offsets = np.outer(touch * (np.clip(goals[:, part], 0, 1) - heights[:, part]) * target.height, up)
            sunk = np.maximum(-_SLACK - heights[:, part] - offsets @ up / target.height, 0)
            offsets = _smoothed(offsets + np.outer(sunk * target.height, up), loops=loops)
            if np.abs(offsets).max() > 1e-4 * target.height:
                two_bone_ik(pose, target.chains, limb, offsets, self._hinges[limb])


def _fit_lift_and_tilt(levers: Floats, heights: Floats, errors: Floats, weights: Floats, carries: Flags) -> Floats:
    """Solve for a rigid move on each frame by least squares, with an active set of the parts that it would sink.

    Parameters
    ----------
    levers : (frames, parts, 3) from the pelvis to each part's lowest point, in the body's axes.
    heights, errors, weights : (frames, parts) how high each is, how far it should rise, and how much that counts.
    carries : (parts,) true for those that must stay above the floor.

    Returns
    -------
    (frames, 3) the lift, and the angles about the body's left and back.
    """
    jacobian = np.stack([np.ones_like(heights), levers[..., 1], -levers[..., 0]], axis=2)
    prior = np.diag([_LIFT_WEIGHT, _TILT_WEIGHT, _TILT_WEIGHT])
    steps: Floats = np.zeros((len(heights), 3))
    is_under = np.zeros(heights.shape, bool)
    for _ in range(_STEPS):
        is_under |= carries & (heights + np.einsum("tpk,tk->tp", jacobian, steps) < 0)
        penalties = _PENETRATION_WEIGHT * is_under
        hessians = np.einsum("tp,tpi,tpj->tij", weights + penalties, jacobian, jacobian) + prior
        gradients = np.einsum("tp,tpi->ti", weights * errors - penalties * heights, jacobian)
        steps = np.linalg.solve(hessians, gradients[..., None])[..., 0]
    return steps


def _smoothed(values: Floats, *, loops: bool) -> Floats:
    """Over the frames. A loop's last frame is its first."""
    if not loops:
        return ndimage.gaussian_filter1d(values, _SMOOTHING, axis=0, mode="nearest")
    cycle = ndimage.gaussian_filter1d(values[:-1], _SMOOTHING, axis=0, mode="wrap")
    return np.concatenate([cycle, cycle[:1]])
