"""Follow-through for the chains that a clip does not drive: hair, tails, ears, skirts and capes.

The tip of each bone is a damped spring about where the clip holds it, as in VRM's spring bones. The spring is advanced
by its exact solution, so no frame rate can make it explode. Lengths are shares of the body's height.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from ..character.character import Character
from ..character.limbs.bones import BoneSkins
from ..character.limbs.graph import LIMB_ROLES, Chain
from ..character.limbs.names import named_role
from ..geometry.closest_points import segment_distances
from ..geometry.measures import lengths, unit
from ..geometry.procrustes import rotation_angles, swing
from ..geometry.skinning import subtrees, transform_points
from ..mesh.skeleton import Pose
from ..support.types import Flags, Floats, Ints

_FREQUENCIES = 0.9, 7.0  # Hz, at a stiffness of 0 and of 1
_DAMPING = 0.35  # of the critical one
_GRAVITY = 3.0  # a second squared; half a person's, since stiff hair and cloth also hold themselves up
_MOST_SWING = np.radians(50)  # of one bone
_SHORTEST = 0.05  # of a chain
_SHORTEST_LONE_BONE = 0.08  # a shorter one may be an eye, a jaw or a breast
_SLENDER = 1.6  # a chain's length over the radius of its skin, at least
_BESIDE_A_LIMB = 0.012  # a chain that runs nearer than this along a limb only twists it
_STILL = np.radians(2)  # a bone that rotates by less against its parent is not driven
_WARM_UP = 1.5  # seconds for which a loop is played before it counts
_CAPSULE = 0.85  # of the mean radius of a bone's skin


class SpringSettings(NamedTuple):
    """How the springs move."""

    stiffness: float  # from 0 to 1
    frame_rate: float  # frames of the clip in a second


class Springs:
    """The loose chains of one rigged character, found from its limb graph. Z is up.

    Attributes
    ----------
    chains : the bones of each.
    """

    def __init__(self, character: Character) -> None:
        bones = character.bones
        assert bones
        graph = character.bone_limbs
        anatomy = character.anatomy
        self._parents = anatomy.rig.parents if anatomy.rig else bones.parents
        self._subtrees = subtrees(self._parents)
        self._height = character.size * float(np.ptp(character.working.points[:, 2]))
        self._floor = float(character.mesh.vertices[:, 2].min())
        skins = BoneSkins.of(bones.joints, *character.skin_of_bones)

        self._joints = bones.joints * character.size + character.centre
        self._tips = skins.ends * character.size + character.centre
        for chain in graph.chains:
            self._tips[list(chain.bones)] = chain.points[1:] * character.size + character.centre
        self._radii = skins.radii * character.size
        self._shape = self._joints, self._tips, self._radii
        is_body, is_extremity = self._body_bones(character)
        self._capsules = np.flatnonzero(is_body & skins.used & ~is_extremity)
        self.chains = [
            list(chain.bones)
            for chain in graph.chains
            if not (is_body | is_extremity)[list(chain.bones)].any() and self._dangles(chain, bones.names, is_body)
        ]

    def _body_bones(self, character: Character) -> tuple[Flags, Flags]:
        """Which bones are the spine and the limbs, and which lie beyond a wrist or an ankle."""
        graph = character.bone_limbs
        reading = character.anatomy.rig
        if reading:
            ends = np.concatenate([reading.limbs("arm")[:, 2], reading.limbs("leg")[:, 2]])
            ends = ends[ends >= 0]
            main = reading.main_bones
            wings = [graph.chains[number].bones[0] for number in graph.having("wing")]
            beyond = self._subtrees[[*ends, *wings]].any(axis=0)
            return np.asarray(self._subtrees[:, main].any(axis=1)), np.asarray(beyond)
        is_body = np.zeros(len(self._parents), bool)
        for number in graph.having("spine", "leg", "arm", "wing"):
            is_body[list(graph.chains[number].bones)] = True
        firsts = [graph.chains[number].bones[0] for number in graph.having(*LIMB_ROLES[:3], "finger")]
        return is_body, np.asarray(self._subtrees[firsts].any(axis=0) & ~is_body)

    def _dangles(self, chain: Chain, names: tuple[str, ...], is_body: Flags) -> bool:
        bones = list(chain.bones)
        role = named_role(names[bone] for bone in bones)
        length = float(lengths(self._tips[bones] - self._joints[bones]).sum())
        if role in ("hair", "ear", "tail"):
            return length > _SHORTEST / 2 * self._height
        shortest = _SHORTEST if len(bones) > 1 else _SHORTEST_LONE_BONE
        to_the_body = segment_distances(self._tips[bones[-1:]], self._joints[is_body], self._tips[is_body]).min()
        is_slender = length > max(shortest * self._height, _SLENDER * self._radii[bones].mean())
        return bool(role is None and chain.role != "jaw" and is_slender and to_the_body > _BESIDE_A_LIMB * self._height)

    def follow_through(self, pose: Pose, settings: SpringSettings, switched_off: Flags, *, loops: bool) -> Flags:
        """Let the chains that this clip does not drive swing, in place, and return which (b,) bones do.

        A chain stays as it is if any of its bones is `switched_off`. A clip that `loops` still does.
        """
        is_sprung = np.zeros(len(self._parents), bool)
        for bones in self.chains:
            local = unit(pose.rotations[:, self._parents[bones]].swapaxes(2, 3) @ pose.rotations[:, bones])
            is_driven = rotation_angles(local[0].swapaxes(1, 2) @ local).max() > _STILL
            is_sprung[bones] = not (is_driven or switched_off[bones].any() or self._parents[bones[0]] < 0)
        if len(pose) < 3:
            return is_sprung & False
        depths = self._subtrees[is_sprung].sum(axis=0)
        for depth in np.unique(depths[is_sprung]):
            level = np.flatnonzero(is_sprung & (depths == depth))
            rotations = self._swings(pose, level, settings, loops=loops)
            for number, bone in enumerate(level.tolist()):
                pose.rotate(self._subtrees[bone], rotations[:, number], pose.carry(bone, self._joints[bone]))
        return is_sprung

    def _swings(self, pose: Pose, bones: Ints, settings: SpringSettings, *, loops: bool) -> Floats:
        """The (frames, k, 3, 3) world rotations of some bones whose parents are settled."""
        heads = pose.carry(bones, self._joints[bones])
        goals = pose.carry(bones, self._tips[bones])
        omega = 2 * np.pi * np.geomspace(*_FREQUENCIES, 101)[round(100 * settings.stiffness)]
        step = 1 / settings.frame_rate
        transition = expm(step * np.array([[0, 1], [-(omega**2), -2 * _DAMPING * omega]]))
        # The rest pose is already in balance with its weight, so only a change of that counts.
        sags = _GRAVITY * self._height / omega**2 * (unit(pose.rotations[:, bones][..., 2]) - [0, 0, 1])
        velocities = np.diff(goals, axis=0) / step
        kicks = np.roll(velocities, 1, axis=0) - velocities
        if not loops:
            kicks[0] = 0
        obstacles = _Obstacles(self._shape, self._capsules, self._floor, pose, bones)

        period = len(pose) - 1
        laps = 1 + loops * int(np.ceil(_WARM_UP * settings.frame_rate / period))
        offsets = np.zeros_like(goals)
        offset, velocity = obstacles.allowed(0, heads[0], goals[0], sags[0]), np.zeros_like(goals[0])
        for _ in range(laps):
            offsets[0] = offset
            for frame in range(1, period + 1):
                state = np.array([offset - sags[frame], velocity + kicks[frame - 1]])
                free, velocity = np.tensordot(transition, state, 1)
                offset = obstacles.allowed(frame, heads[frame], goals[frame], free + sags[frame])
                # What holds a tip back also takes its speed in that direction.
                pushes = unit(offset - free - sags[frame])
                velocity = velocity - pushes * np.minimum(np.sum(velocity * pushes, axis=1, keepdims=True), 0)
                offsets[frame] = offset
        if loops:
            offsets -= np.linspace(0, 1, len(pose))[:, None, None] * (offsets[-1] - offsets[0])
        vectors = swing(unit(goals - heads).reshape(-1, 3), unit(goals + offsets - heads).reshape(-1, 3))
        return Rotation.from_rotvec(vectors).as_matrix().reshape(len(pose), len(bones), 3, 3)


class _Obstacles:
    """A capsule around each bone of the body, and the floor, for k tips. None may go deeper than it lies at rest."""

    def __init__(
        self, shape: tuple[Floats, Floats, Floats], capsules: Ints, floor: float, pose: Pose, bones: Ints
    ) -> None:
        """`shape` has the joints, the tips and the radii of all bones."""
        joints, tips, radii = shape
        starts, ends = joints[capsules], tips[capsules]
        at_rest = segment_distances(tips[bones], starts, ends)
        self._radii = np.minimum(_CAPSULE * radii[capsules], 0.9 * at_rest)
        self._starts = transform_points(pose.transforms[:, capsules], starts)
        self._spans = transform_points(pose.transforms[:, capsules], ends) - self._starts
        self._floors = np.minimum(floor + 0.5 * radii[bones], tips[bones, 2])

    def allowed(self, frame: int, heads: Floats, goals: Floats, offsets: Floats) -> Floats:
        """Return the (k, 3) offsets from the goals that come nearest to these, and keep each bone's length."""
        spans = goals - heads
        reach = lengths(spans)[:, None]
        offsets = offsets * np.minimum(2 * np.sin(_MOST_SWING / 2) * reach / (lengths(offsets)[:, None] + 1e-300), 1)
        tips = heads + reach * unit(spans + offsets)

        axes = self._spans[frame]
        from_starts = tips[:, None] - self._starts[frame]
        along = np.clip(np.sum(from_starts * axes, axis=2) / (np.sum(axes**2, axis=1) + 1e-300), 0, 1)
        outward = from_starts - along[..., None] * axes
        distances = lengths(outward) + 1e-300
        tips = tips + np.einsum("kc,kci->ki", np.maximum(self._radii / distances - 1, 0), outward)
        tips[:, 2] = np.maximum(tips[:, 2], np.minimum(self._floors, heads[:, 2]))
        return heads + reach * unit(tips - heads) - goals
