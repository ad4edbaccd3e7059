"""A clip on another's bones: each turns from the reference pose as its partner does, and the hips travel to scale."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.measures import lengths, unit
from ...geometry.procrustes import nearest_rotation
from ...geometry.skinning import applied, chained, from_the_roots
from ...support.errors import warn
from ...support.types import Flags, Floats, Ints
from ...transferring.feet import planting
from .chains import LEFT, SIGNS, UP, Actor, Limb, laid_along
from .contacts import Contacts
from .limbs import make_hinge, reach
from .pairing import is_one_skeleton, shares_of

RootMotion = Literal["as_source", "root", "hips", "in_place"]
_LOOPS = 0.004  # of a leg's length: first and last poses this alike make a loop
_STIFF_LEGS = 1.5  # against 1 for a smooth correction: more keeps the legs as the source has them, and lets feet slide
_BENT = 0.01  # sine of a limb's bend at rest, from which a rig's inverse kinematics takes its hinge


class Armature(NamedTuple):
    """A rig's own tree, beside what its skin makes of it."""

    tails: Floats
    parents: Ints
    connected: Flags  # bones that cannot leave their parent
    has_ik: bool = False


class Style(NamedTuple):
    root_motion: RootMotion = "as_source"
    strength: float = 1.0
    contacts: bool = True


class Retargeting:
    """`chosen` has the source's bone for some of the target's, or −1 for one that is to follow its parent."""

    def __init__(
        self, actors: tuple[Actor, Actor], armatures: tuple[Armature, Armature], chosen: Mapping[int, int], style: Style
    ) -> None:
        (self._source, self._target), self._armature, self._style = actors, armatures[1], style
        source, target = actors
        own, other = target.chains, source.chains
        self._scale, self._frame = own.leg_length / other.leg_length, target.axes.T @ source.axes
        self._source_root = int(armatures[0].parents[other.hips])  # it carries a clip's travel in a game
        self._parents = np.where(np.arange(len(own.joints)) == own.hips, -1, own.parents)
        self._order = [bone for bone in from_the_roots(self._parents).tolist() if self._parents[bone] >= 0]
        self._shares, self._reference = shares_of(target, source), target.reference.copy()
        self.partners: Ints = np.where(self._shares.any(axis=1), self._shares.argmax(axis=1), -1)
        if style.root_motion == "root" and own.below[own.hips].all():
            warn("The target has no bone above its hips, so its travel stays on them. Add a root bone")
        self._off = np.zeros(len(own.joints), bool)
        for bone, partner in chosen.items():
            if partner != self.partners[bone]:
                self._choose(bone, partner)
        limbs = (*own.arms, *own.legs)
        usual = (
            [*(-sign * UP for sign in SIGNS), LEFT, LEFT]
            if target.kind != "four-legged"
            else [-LEFT, -LEFT, LEFT, LEFT]
        )
        self._hinges = {limb: self._hinge(limb, axis) for limb, axis in zip(limbs, usual, strict=True)}
        self._contacts = Contacts(source, target, self._hinges) if style.contacts and target.kind == "person" else None

    def _choose(self, bone: int, partner: int) -> None:
        """A partner that the artist chose is followed in where it points."""
        self._shares[bone], self._off[bone] = np.arange(self._shares.shape[1]) == partner, partner < 0
        if partner >= 0:
            way, goal = (
                each.chains.way(at, unit(each.chains.tails[at] - each.chains.joints[at]))
                for each, at in ((self._target, bone), (self._source, partner))
            )
            self._reference[bone] = laid_along(self._reference[bone], way, self._source.reference[partner] @ goal)

    def _hinge(self, limb: Limb, usual: Floats) -> Floats:
        bend = np.cross(*unit(np.diff(self._target.chains.joints[[*limb]], axis=0)))
        return unit(bend) if self._armature.has_ik and lengths(bend) > _BENT else usual @ self._reference[limb.upper]

    def __call__(self, moves: Floats) -> Floats:
        """Both are (t, b, 3, 4), from rest."""
        source, own, strength = self._source, self._target.chains, self._style.strength
        result = chained(self._turns(moves[..., :3]), own.joints, self._parents, self._shifts(moves))
        pelvis, moving = applied(moves[:, source.chains.hips], source.chains.pelvis), own.below[own.hips]
        travel = strength * self._scale * (pelvis - source.standing) @ self._frame.T
        result[..., 3][:, moving] += (own.pelvis + travel - applied(result[:, own.hips], own.pelvis))[:, None]
        relative = (applied(moves[[0, -1]], source.chains.joints) - pelvis[[0, -1], None])[
            :, source.chains.below[source.chains.hips]
        ]
        loops = bool(len(moves) > 2 and lengths(relative[0] - relative[1]).max() < _LOOPS * source.chains.leg_length)
        further = self._plant(moves, result, travel, loops=loops) if strength > 0 else 0 * travel
        if self._contacts:
            self._contacts.keep(moves, result, self._off, loops=loops)
        for limb, hinge in self._hinges.items() if self._armature.has_ik else ():
            make_hinge(result, own, limb, hinge)
        root, dropped = self._root_moves(moves, travel, further)
        result[..., 3][:, moving] -= dropped[:, None]
        result[:, ~moving] = root[:, None]
        self._carry_connected_hips(result)
        return result

    def _shifts(self, moves: Floats) -> Floats | None:
        """A copy of the source's skeleton also slides its bones as that does."""
        other = self._source.chains
        if not is_one_skeleton(self._target.chains, other):
            return None
        turned = (
            nearest_rotation(moves[:, other.parents, :, :3]) @ (other.joints - other.joints[other.parents])[..., None]
        )
        joints = applied(moves, other.joints)
        slides = (joints - joints[:, other.parents] - turned[..., 0]) * ((self._parents >= 0) & ~self._off)[:, None]
        return self._style.strength * self._scale * slides @ self._frame.T

    def _turns(self, maps: Floats) -> Floats:
        source, target, parents = self._source, self._target, self._parents
        paired, used = self._shares.sum(axis=1) > 0, self._shares.sum(axis=0) > 0
        posed = source.axes @ maps[:, used] @ source.reference[used].swapaxes(1, 2)
        blended = np.einsum("bs,tsij->tbij", self._shares[paired][:, used], posed, optimize=True)
        result = np.tile(np.eye(3), (len(maps), len(paired), 1, 1))
        result[:, paired] = target.axes.T @ nearest_rotation(blended) @ self._reference[paired]
        for bone in (each for each in self._order if not paired[each]):
            result[:, bone] = result[:, parents[bone]]
        for arm in target.chains.arms if target.kind == "person" else ():
            self._share_twist(result, arm, paired | self._off)
        if (strength := self._style.strength) != 1:
            above = np.where((parents >= 0)[:, None, None], result[:, parents], np.eye(3))
            bends = Rotation.from_matrix((above.swapaxes(2, 3) @ result).reshape(-1, 3, 3)).as_rotvec()
            result = Rotation.from_rotvec(strength * bends).as_matrix().reshape(result.shape)
            for bone in self._order:
                result[:, bone] = result[:, parents[bone]] @ result[:, bone]
        return result

    def _share_twist(self, turns: Floats, arm: Limb, settled: Flags) -> None:
        """A bone along the forearm takes as much of the hand's twist as it lies towards the wrist."""
        own = self._target.chains
        along = own.joints[arm.end] - own.joints[arm.lower]
        bend = Rotation.from_matrix(turns[:, arm.lower].swapaxes(1, 2) @ turns[:, arm.end]).as_quat(canonical=True)
        twist = np.unwrap(2 * np.arctan2(bend[:, :3] @ unit(along), bend[:, 3]))
        for bone in np.flatnonzero(own.below[arm.lower] & ~own.below[arm.end] & own.used & ~settled):
            share = np.clip((own.joints[bone] - own.joints[arm.lower]) @ along / (along @ along), 0, 1)
            rolls = Rotation.from_rotvec(np.outer(share * twist, unit(along)))
            turns[:, bone] = turns[:, arm.lower] @ rolls.as_matrix()

    def _plant(self, moves: Floats, result: Floats, travel: Floats, *, loops: bool) -> Floats:
        """The body makes up for what all feet miss, and each leg bends for the rest. Returns the further travel."""
        source, target, own, strength = self._source, self._target, self._target.chains, self._style.strength
        free = [number for number, foot in enumerate(target.feet[: len(source.feet)]) if not self._off[[*foot]].any()]
        if not free:
            return 0 * travel
        frame = (self._scale * self._frame).T
        theirs = (_soles(source, moves)[free] - source.floor * source.axes[2]) @ frame
        theirs, ours = theirs[:, :1] + strength * (theirs - theirs[:, :1]), _soles(target, result)[free]
        ours, statures = ours - target.floor * target.axes[2], (self._scale * source.height, target.height)
        further, corrections = planting(
            [*theirs], [*ours], travel, target.axes[2], statures, loops=loops, together=_STIFF_LEGS
        )
        shared = corrections.mean(axis=1)
        result[..., 3][:, own.below[own.hips]] += (further + shared)[:, None]
        for number, correction in zip(free, corrections.swapaxes(0, 1), strict=True):
            reach(result, own, foot := target.feet[number], correction - shared, self._hinges[foot])
        return further

    def _root_moves(self, moves: Floats, travel: Floats, further: Floats) -> tuple[Floats, Floats]:
        """The root's moves, and the travel that is dropped."""
        mode, up = self._style.root_motion, self._target.axes[2]
        root, flat = (
            np.tile(np.eye(3, 4), (len(moves), 1, 1)),
            (travel - travel[0]) @ (np.eye(3) - np.outer(up, up)) + further,
        )
        on_root = np.zeros_like(travel)
        if self._source_root >= 0:
            path = applied(moves[:, self._source_root], joint := self._source.chains.joints[self._source_root])
            on_root = self._style.strength * self._scale * (path - joint) @ self._frame.T
        travels = lengths(on_root - on_root[0]).max() > _LOOPS * self._target.chains.leg_length
        on_root += travels * further
        if mode == "in_place":
            return root, on_root - on_root[0] if travels else np.outer(np.linspace(0, 1, len(flat)), flat[-1])
        if mode != "hips":
            root[..., 3] = on_root if travels or mode == "as_source" else flat
        return root, np.zeros_like(travel)

    def _carry_connected_hips(self, result: Floats) -> None:
        """Hips that cannot leave their parent are moved by it."""
        armature, bone = self._armature, self._target.chains.hips
        joint = self._target.chains.joints[bone]
        shift = applied(result[:, bone], joint) - joint
        while armature.connected[bone] and (bone := armature.parents[bone]) >= 0:
            result[:, bone, :, 3] = shift


def _soles(actor: Actor, moves: Floats) -> Floats:
    """(feet, t, k, 3)."""
    return applied(moves[:, actor.sole_bones], actor.soles).swapaxes(0, 1)
