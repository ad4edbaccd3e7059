"""A character's deforming bones as one tree, upright at the origin and facing −y, with its clips' travel on the root.

Transforms here are (4, 4), since most steps multiply and invert them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...character.character import Character
from ...geometry.measures import lengths
from ...geometry.procrustes import nearest_rotation, snap_to_right_angles
from ...geometry.skinning import forward_kinematics, homogeneous, linear_blend_skinning, subtrees, topological_order
from ...mesh.prepared import Prepared
from ...mesh.skeleton import Pose, Skeleton, SkinWeights
from ...mesh.skin import skin_parents
from ...support.errors import warn
from ...support.types import Flags, Floats, Ints
from ..retargeting.characterisation import Characterisation, characterise
from ..retargeting.limb_ends import complete_rig
from ..slant import stand_up
from .humanoid import CONVENTIONS, UPRIGHT_FRAME, Naming, humanoid_names, mixamo_frames

_SQUARE = np.radians(20)  # a body that stands this near its object's axes was built along them
_AT_THE_FEET = 0.1  # of the size: an origin or a bone this near the floor is on it
_TRAVELS = 0.1  # of the size: the least distance from a clip's start to its end
_ROAMS = 0.5  # of the size: the least distance from its start, for a clip that comes back
_STILL = 1e-4
_ROOT_LENGTH = 0.1  # of the size


class Actor(NamedTuple):
    """One rigged body in the file. A morph that arrives has several."""

    mesh: Prepared
    clips: Sequence[Pose]
    is_constrained: bool  # whether constraints stretch its bones, which an engine would pass down the tree


class GameRig(NamedTuple):
    """One skeleton of b bones for all the actors. Its first bone is the root.

    Attributes
    ----------
    skeleton : in the file's space.
    skins : each actor's weights on it. Every vertex has some.
    to_rest : (b, 3, 4) skinning matrices, from the actors' rest in the scene to that in the file.
    clips : a pose for each of the actors' clips. Each bone's local transform is free of shear.
    switches : for each of several actors, the bone that carries it alone and hides it by its scale.
    """

    skeleton: Skeleton
    skins: list[SkinWeights]
    to_rest: Floats
    clips: list[Pose]
    switches: list[int]


class _Bone(NamedTuple):
    name: str
    parent: int
    rest: Floats
    length: float
    to_rest: Floats
    clips: list[Floats]  # each (frames, 4, 4), from its rest in the file


def placement(points: Floats, axes: Floats | None, holder: Floats, unit: float) -> Floats:
    """Return the (4, 4) transform that stands a character at the origin, in metres and facing −y.

    Parameters
    ----------
    points : (n, 3) its vertices at rest.
    axes : (3, 3) its left, back and up as rows, or None if it is no body.
    holder : (4, 4) the world transform of its object.
    unit : the metres in a unit of the scene.
    """
    rotation: Floats = np.eye(3)
    if axes is not None:
        own = nearest_rotation(holder[:3, :3] * np.sign(np.linalg.det(holder)))
        as_built = snap_to_right_angles(axes @ own, _SQUARE) @ own.T
        rotation = snap_to_right_angles(axes, _SQUARE) if np.allclose(as_built, axes) else as_built
    turned = points @ rotation.T
    low, high = turned.min(axis=0), turned.max(axis=0)
    origin = rotation @ holder[:3, 3]
    margin = _AT_THE_FEET * (high - low).max()
    if axes is not None and abs(origin[2] - low[2]) > margin:
        origin[2] = low[2]
    if (origin < low - margin).any() or (origin > high + margin).any():
        origin = np.array([*(low + high)[:2] / 2, low[2]])
    return homogeneous(unit * np.column_stack([rotation, -origin]))


def game_rig(actors: Sequence[Actor], naming: Naming, holder: Floats, unit: float) -> GameRig:
    """Build the skeleton that an engine gets. The first actor is the character, and `placement` explains the rest."""
    upright = stand_up(actors[0].mesh)
    standing = actors[0]._replace(mesh=upright.mesh, clips=[upright.from_given(clip) for clip in actors[0].clips])
    actors = [_with_hands_and_feet(standing), *actors[1:]]
    lead = actors[0].mesh
    assert lead.skeleton
    body = _characterise(lead)
    if naming != "as_is" and (body is None or body.kind != "person"):
        warn(f"{lead.label} does not read as a person, so its bones keep their names")
        naming = "as_is"
    place = placement(lead.vertices, body.axes if body else None, holder, unit)
    size = unit * float(np.ptp(lead.vertices, axis=0).max())

    root = _root(actors[0], body, naming, place, size)
    bones, skins, switches = [root], [], []
    for number, actor in enumerate(actors):
        if len(actors) > 1:
            switches.append(len(bones))
            bones.append(root._replace(name=f"Body{number + 1}", parent=0))
        own_body, own_naming = (body, naming) if number == 0 else (None, "as_is")
        skins.append(_add_actor(bones, actor, own_body, own_naming, place))
        if number == 0:
            bones = [bone._replace(to_rest=bone.to_rest @ upright.transform) for bone in bones]

    rest = np.array([bone.rest for bone in bones])
    parents = np.array([bone.parent for bone in bones])
    skeleton = Skeleton(
        _distinct([bone.name for bone in bones]),
        parents,
        rest,
        np.array([bone.length for bone in bones]),
        connected=np.zeros(len(bones), bool),
        deforms=np.ones(len(bones), bool),
    )
    clips = [np.stack(tracks, axis=1) for tracks in zip(*(bone.clips for bone in bones), strict=True)]
    return GameRig(
        skeleton,
        [SkinWeights(skin.bones, skin.weights, len(bones)) for skin in skins],
        np.array([bone.to_rest[:3] for bone in bones]),
        [Pose((without_shear(clip @ rest, parents) @ np.linalg.inv(rest))[..., :3, :]) for clip in clips],
        switches,
    )


def _with_hands_and_feet(actor: Actor) -> Actor:
    """An engine's humanoid needs all four."""
    mesh, carriers = complete_rig(actor.mesh)
    return actor._replace(mesh=mesh, clips=[Pose(clip.transforms[:, carriers]) for clip in actor.clips])


def _characterise(mesh: Prepared) -> Characterisation | None:
    assert mesh.skin
    return characterise(Character.of(mesh)) if mesh.skin.weighted_bones().sum() > 2 else None


def _bones_above(mesh: Prepared, body: Characterisation | None) -> Flags:
    """The bones that carry the whole body and move no skin of their own."""
    assert mesh.skeleton and mesh.skin
    used = mesh.skin.weighted_bones()
    descendants = subtrees(mesh.skeleton.parents)
    if body is None:
        return np.asarray(descendants[:, used].all(axis=1) & ~used)
    hips = body.chains.hips
    return np.asarray((descendants[:, hips] | body.chains.subtrees[:, hips]) & ~body.chains.subtrees[hips] & ~used)


def _root(actor: Actor, body: Characterisation | None, naming: Naming, place: Floats, size: float) -> _Bone:
    """It moves as the rig's own root does. Where that stands still, it goes along under a body that travels."""
    skeleton, skin = actor.mesh.skeleton, actor.mesh.skin
    assert skeleton and skin
    joints = skeleton.joints @ place[:3, :3].T + place[:3, 3]
    order = topological_order(skeleton.parents)
    is_root = _bones_above(actor.mesh, body) & (joints[:, 2] < _AT_THE_FEET * size)
    own_roots = order[is_root[order]]
    hips = body.chains.hips if body else order[skin.weighted_bones()[order]][0]

    clips: list[Floats] = []
    for clip in actor.clips:
        motions = place @ homogeneous(clip.transforms[:, [*own_roots[-1:], hips]]) @ np.linalg.inv(place)
        motion = np.tile(np.eye(4), (len(clip), 1, 1))
        travel = (motions[:, -1] @ [*joints[hips], 1])[:, :2]
        distances = lengths(travel - travel[0]) / size
        if len(own_roots) and np.ptp(motions[:, 0], axis=0).max() > _STILL * size:
            motion[:, :3, :3] = nearest_rotation(motions[:, 0, :3, :3])
            motion[:, :3, 3] = motions[:, 0, :3, 3]
        elif distances[-1] > _TRAVELS or distances.max() > _ROAMS:
            motion[:, :2, 3] = travel - travel[0]
        clips.append(motion)
    name = skeleton.names[own_roots[-1]] if len(own_roots) else "Root"
    rest = homogeneous(np.column_stack([UPRIGHT_FRAME, np.zeros(3)]))
    return _Bone(name if naming == "as_is" else CONVENTIONS[naming].root, -1, rest, _ROOT_LENGTH * size, place, clips)


def _add_actor(
    bones: list[_Bone], actor: Actor, body: Characterisation | None, naming: Naming, place: Floats
) -> SkinWeights:
    """Append an actor's bones under the last one in the list, and return its weights on them."""
    mesh = actor.mesh
    skeleton, skin = mesh.skeleton, mesh.skin
    assert skeleton and skin
    parents = body.chains.parents if body else skin_parents(mesh.surface, skeleton, skin)
    roles = humanoid_names(body.chains, CONVENTIONS[naming]) if body and naming != "as_is" else {}
    is_kept = (skin.weighted_bones() | skeleton.deforms) & ~_bones_above(mesh, body)
    is_kept[list(roles)] = True

    is_mixamo = body is not None and naming == "mixamo"
    to_rest = _to_reference(mesh, body, place) if body and is_mixamo else np.tile(place, (len(skeleton), 1, 1))
    rest = to_rest @ skeleton.rest
    rest[:, :3, :3] = nearest_rotation(rest[:, :3, :3])
    if body and is_mixamo:
        rest[:, :3, :3] = mixamo_frames(body.chains, rest[:, :3, :3])
    clips = [place @ homogeneous(clip.transforms) @ np.linalg.inv(to_rest) for clip in actor.clips]
    if actor.is_constrained:
        clips = [_without_stretch(clip, rest) for clip in clips]

    carrier = len(bones) - 1
    numbers = np.full(len(skeleton) + 1, carrier)  # the last is that of "no parent"
    for bone in topological_order(parents).tolist():
        numbers[bone] = numbers[parents[bone]]
        if is_kept[bone]:
            name = skeleton.names[bone]
            name = roles.get(bone, f"{name}_extra" if name in roles.values() else name)
            length = skeleton.lengths[bone] * np.cbrt(np.linalg.det(place))
            tracks = [clip[:, bone] for clip in clips]
            bones.append(_Bone(name, int(numbers[bone]), rest[bone], length, to_rest[bone], tracks))
            numbers[bone] = len(bones) - 1

    is_loose = skin.weights.sum(axis=1) == 0
    weights = skin.weights.copy()
    weights[is_loose, 0] = 1
    return SkinWeights(np.where(is_loose[:, None], carrier, numbers[skin.bones]), weights, len(bones))


def _to_reference(mesh: Prepared, body: Characterisation, place: Floats) -> Floats:
    """The (b, 4, 4) transforms that place a person, and stand it in a T pose on the same floor."""
    assert mesh.skin
    joints = body.chains.joints @ place[:3, :3].T + place[:3, 3]
    transforms = homogeneous(forward_kinematics(body.reference @ body.axes.T, joints, body.chains.parents)) @ place
    posed = linear_blend_skinning(mesh.vertices, mesh.skin.matrix(), transforms[:, :3])[mesh.skin.weights.any(axis=1)]
    transforms[:, 2, 3] += (mesh.vertices @ place[2, :3]).min() + place[2, 3] - posed[:, 2].min()
    return transforms


def _without_stretch(clip: Floats, rest: Floats) -> Floats:
    """Each bone keeps its joint, its rotation and its volume, with one scale for all axes."""
    posed = clip @ rest
    scales = np.cbrt(np.abs(np.linalg.det(posed)))
    posed[..., :3, :3] = nearest_rotation(posed[..., :3, :3]) * scales[..., None, None]
    return posed @ np.linalg.inv(rest)


def without_shear(transforms: Floats, parents: Ints) -> Floats:
    """Return the nearest (frames, b, 4, 4) world transforms that are a translation, a rotation and a scale of their
    parents'. The joints stay where they are."""
    transforms = transforms.copy()
    for bone in topological_order(parents):
        above = transforms[:, parents[bone], :3, :3] if parents[bone] >= 0 else np.eye(3)
        local = np.linalg.solve(above + 1e-12 * np.eye(3), transforms[:, bone, :3, :3])
        scales = lengths(local.swapaxes(1, 2)) * np.where(np.linalg.det(local) < 0, -1, 1)[:, None]
        rotations = nearest_rotation(local / np.where(scales, scales, 1)[:, None])
        transforms[:, bone, :3, :3] = above @ (rotations * scales[:, None])
    return transforms


def _distinct(names: list[str]) -> tuple[str, ...]:
    """A name that has come before gets a number. Blender cuts names at 63 bytes."""
    taken: dict[str, None] = {}
    for name in names:
        stem = name.encode()[:56].decode(errors="ignore")
        candidates = (name, *(f"{stem}_{number}" for number in range(2, len(names) + 2))) if name in taken else (name,)
        taken[next(candidate for candidate in candidates if candidate not in taken)] = None
    return tuple(taken)
