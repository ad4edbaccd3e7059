"""The cast of whole characters: in Blender as imported, and as arrays with their own rigs as the truth.

Bones' names are used here to measure results.
"""

import json
import re
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from kit.blender.staging import coordinates, shown

from .characters import Array

PEOPLE = "casual king swat formal witch medieval knight mage female sintel sophia bunny valid-woman valid-man woman man"
FOUR_LEGGED, DINOSAURS = "bull cow horse stag wolf", "stegosaurus triceratops trex velociraptor"
RIGGED_GUESTS = "luke cristine godette penguin banana pumpkin"
TUNED_ON = "casual witch knight sintel sophia bunny valid-woman woman bull stag wolf stegosaurus trex"
ONE_MAKER = (
    "casual king swat formal witch medieval",
    "knight mage",
    "female sintel sophia bunny",
    "valid-woman valid-man",
    "woman man",
)
HOLD = 10
FACING_AWAY = "godette", "penguin", "banana"
A_POSED = "woman", "man"
_ROLES = {
    "spine": "abdomen|spine|spine_01|spine.001",
    "head": "head",
    "arm": "upper_?arm|arm",
    "forearm": "lowerarm|forearm",
    "hand": "wrist|hand",
    "thigh": "upperleg|thigh|upleg",
    "shin": "lowerleg|calf|leg|shin",
    "foot": "foot",
}
_BY_THEIR_JOINTS = {
    "neckB": "head",
    "shoulder": "arm",
    "elbow": "forearm",
    "forearm": "twist",
    "knee": "shin",
    "ankle": "foot",
}
JOINTS = ["head", *(f"{role}.{side}" for role in ("arm", "forearm", "hand", "thigh", "shin") for side in "LR")]


def bone_for(role: str, names: list[str]) -> int:
    """The number of the bone that plays a role of poses.json, such as "arm.L"."""
    kind, _, side = role.partition(".")
    word = {"L": "left", "R": "right"}.get(side)
    pattern = rf"{word}({_ROLES[kind]})|({_ROLES[kind]})[._]{side}" if side else _ROLES[kind]
    matches = (re.fullmatch(f"(DEF-)?({pattern})", _plain_name(name), re.I) for name in names)
    return next(number for number, match in enumerate(matches) if match)


def _plain_name(name: str) -> str:
    """A guest's bone, as the cast would call it."""
    if biped := re.fullmatch(r"Bip001 (?:([LR]) )?(\w+)_\d+", name):
        return f"{biped[2]}.{biped[1]}" if biped[1] else biped[2]
    if joint := re.fullmatch(r"char:def_([lrc])_(\w+)", name):
        word = _BY_THEIR_JOINTS.get(joint[2], joint[2])
        return word if joint[1] == "c" else f"{word}.{joint[1]}"
    return name.removeprefix("mixamorig:").removesuffix("_Armature")


class Subject(NamedTuple):
    """A character at rest in world space, with z up."""

    points: Array
    faces: Array
    piece: Array  # each vertex's object
    pieces: Array  # their names
    weights: Array  # (n, bones)
    joints: Array
    parents: Array
    bones: Array

    @property
    def height(self) -> float:
        return float(np.ptp(self.points[:, 2]))

    def bone(self, role: str) -> int:
        return bone_for(role, self.bones.tolist())

    def below(self, role: str) -> Array:
        """Which bones move with this one."""
        parents = self.parents
        moved = np.arange(len(parents)) == self.bone(role)
        for _ in parents:
            moved |= moved[parents] & (parents >= 0)
        return moved

    def bone_moves(self, pose: dict[str, list[float]]) -> Array:
        """(bones, 4, 4): from the rest to one of the poses, in world space."""
        moves = np.tile(np.eye(4), (len(self.joints), 1, 1))

        def joint(role: str) -> Array:
            return (moves[self.bone(role)] @ [*self.joints[self.bone(role)], 1])[:3]

        def turn(role: str, rotation: Rotation) -> None:
            move = np.eye(4)
            move[:3, :3] = rotation.as_matrix()
            move[:3, 3] = joint(role) - move[:3, :3] @ joint(role)
            moves[self.below(role)] = move @ moves[self.below(role)]

        for side, way in (("L", 1), ("R", -1)):
            for role, child in ((f"arm.{side}", f"forearm.{side}"), (f"forearm.{side}", f"hand.{side}")):
                turn(role, Rotation.align_vectors([[way, 0, 0]], [joint(child) - joint(role)])[0])
        for role in sorted(pose, key=lambda role: self.below(role).sum()):
            turn(role, Rotation.from_euler("xyz", pose[role], degrees=True))
        return moves

    def skinned(self, moves: Array) -> Array:
        blended = (self.weights @ moves[:, :3].reshape(-1, 12)).reshape(-1, 3, 4)
        return np.einsum("nij,nj->ni", blended[..., :3], self.points) + blended[..., 3]


def poses(data: Path) -> dict[str, dict[str, list[float]]]:
    return json.loads((data / "cast" / "poses.json").read_text())


def bring_in(bpy: Any, data: Path, name: str, place: tuple[float, float, float] = (0, 0, 0)) -> Any:
    return imported(bpy, path_of(data, name), place)


def path_of(data: Path, name: str) -> Path:
    """Return the file of one of the cast or of the guests."""
    return next(path for folder in ("cast", "guests") for path in (data / folder).glob(f"*/{name}.glb"))


def imported(bpy: Any, path: Path, place: tuple[float, float, float] = (0, 0, 0)) -> Any:
    """The character's armature, named after it. What it holds in its hands is hidden."""
    before = set(bpy.data.objects)
    bpy.ops.import_scene.gltf(filepath=str(path), loglevel=50)
    new = set(bpy.data.objects) - before
    for obj in new:
        if obj.parent_bone.startswith("handslot"):
            obj.hide_viewport = obj.hide_render = True
        if obj.parent is None:
            obj.location = np.add(obj.location, place)
    rig = next(obj for obj in new if obj.type == "ARMATURE")
    rig.name = f"{path.stem} rig"
    bpy.context.view_layer.update()
    return rig


def pieces_of(rig: Any) -> list[Any]:
    meshes = (obj for obj in rig.children_recursive if obj.type == "MESH" and obj.visible_get())
    return sorted(meshes, key=lambda obj: obj.name)


def drawn(pieces: list[Any], frame: int | None = None) -> Array:
    return np.concatenate([shown(obj, frame, world=True) for obj in pieces])


def subject_of(rig: Any, pieces: list[Any] | None = None) -> Subject:
    pieces, bones, position = pieces or pieces_of(rig), rig.data.bones, rig.data.pose_position
    rig.data.pose_position = "REST"
    points, sizes = drawn(pieces), [len(obj.data.vertices) for obj in pieces]
    rig.data.pose_position = position
    weights, faces = np.zeros((len(points), len(bones)), np.float32), []
    for obj, first in zip(pieces, np.cumsum([0, *sizes]), strict=False):
        faces += [first + np.array(triangle.vertices) for triangle in obj.data.loop_triangles]
        if obj.parent_bone:
            weights[first : first + len(obj.data.vertices), bones.find(obj.parent_bone)] = 1
        numbers = [bones.find(group.name) for group in obj.vertex_groups]
        for vertex in obj.data.vertices:
            for member in vertex.groups:
                weights[first + vertex.index, numbers[member.group]] += member.weight * (numbers[member.group] >= 0)
    return Subject(
        points,
        np.array(faces),
        np.repeat(np.arange(len(pieces)), sizes),
        np.array([obj.name for obj in pieces]),
        weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9),
        np.array([rig.matrix_world @ bone.head_local for bone in bones]),
        np.array([bones.find(bone.parent.name) if bone.parent else -1 for bone in bones]),
        np.array([bone.name for bone in bones]),
    )


def strike(rig: Any, moves: Array) -> None:
    """Pose the rig by each bone's move in world space, and stop its clips."""
    from mathutils import Matrix

    rig.animation_data_clear()
    world = np.array(rig.matrix_world)
    placed = {
        bone.name: Matrix((np.linalg.inv(world) @ move @ world @ np.array(bone.matrix_local)).tolist())
        for bone, move in zip(rig.data.bones, moves, strict=True)
    }
    for bone in rig.data.bones:
        above = (
            {"parent_matrix": placed[bone.parent.name], "parent_matrix_local": bone.parent.matrix_local}
            if bone.parent
            else {}
        )
        rig.pose.bones[bone.name].matrix_basis = bone.convert_local_to_pose(
            placed[bone.name], bone.matrix_local, invert=True, **above
        )


def key_moves(pieces: list[Any]) -> dict[str, Array]:
    """What each shape key adds to the pieces at rest, in world space."""
    starts, moves = np.cumsum([0, *(len(obj.data.vertices) for obj in pieces)]), dict[str, Array]()
    for obj, start, end in zip(pieces, starts, starts[1:], strict=False):
        for key in obj.data.shape_keys.key_blocks[1:] if obj.data.shape_keys else ():
            own = coordinates(key.data) - coordinates(key.relative_key.data)
            moves.setdefault(key.name, np.zeros((starts[-1], 3), np.float32))
            moves[key.name][start:end] = own @ np.array(obj.matrix_world)[:3, :3].T
    return moves


def is_tuned_on(*names: str) -> bool:
    return set(names) <= set(TUNED_ON.split())


def unseen_pairs() -> list[tuple[str, str]]:
    """People of different makers, none of them tuned on."""
    names = [name for name in PEOPLE.split() if not is_tuned_on(name)]
    pairs = [pair for pair in permutations(names, 2) if not any(set(pair) <= set(each.split()) for each in ONE_MAKER)]
    return pairs[::3]


def perform(rig: Any, steps: list[dict[str, list[float]]], hold: int = HOLD, *, standing: bool = False) -> None:
    """Gives the rig an action that reaches one pose every `hold` frames, from frame 1.

    If it is `standing`, the body moves so that the left foot stays where it is.
    """
    subject, bases = subject_of(rig), []
    for pose in steps:
        moves = subject.bone_moves(pose)
        strike(rig, np.linalg.inv(moves[subject.bone("foot.L")]) @ moves if standing else moves)
        bases.append([bone.matrix_basis.copy() for bone in rig.pose.bones])
    for number, own in enumerate(bases):
        for bone, basis in zip(rig.pose.bones, own, strict=True):
            bone.matrix_basis = basis
            for channel in ("location", "rotation_quaternion"):
                bone.keyframe_insert(channel, frame=1 + hold * number)


def without_rig(bpy: Any, rig: Any) -> Any:
    """The same pieces at rest under an empty, with no weights."""
    rig.data.pose_position, root = "REST", bpy.data.objects.new(rig.name.replace("rig", "bare"), None)
    bpy.context.scene.collection.objects.link(root)
    root.location = rig.matrix_world.translation
    bpy.context.view_layer.update()
    for piece in pieces_of(rig):
        world = piece.matrix_world.copy()
        piece.vertex_groups.clear()
        piece.modifiers.clear()
        piece.parent, piece.parent_type = root, "OBJECT"
        piece.matrix_parent_inverse.identity()
        piece.matrix_world = world
    bpy.data.objects.remove(rig)
    bpy.context.view_layer.update()
    return root


def standing(bpy: Any, data: Path, name: str) -> Any:
    """One of the cast or of the guests, at rest under an empty: 1.8 tall, on the origin, and facing −y."""
    before = set(bpy.data.objects)
    bpy.ops.import_scene.gltf(filepath=str(path_of(data, name)), loglevel=50)
    new = set(bpy.data.objects) - before
    root = bpy.data.objects.new(f"{name} root", None)
    bpy.context.scene.collection.objects.link(root)
    for obj in new:
        if obj.parent_bone.startswith("handslot"):
            obj.hide_viewport = obj.hide_render = True
        if obj.type == "ARMATURE":
            obj.data.pose_position = "REST"
        if obj.parent is None and obj.visible_get():
            obj.parent = root
    bpy.context.view_layer.update()
    heights = drawn(pieces_of(root))[:, 2]
    scale = 1.8 / np.ptp(heights)
    for obj in root.children:
        obj.matrix_parent_inverse = np.diag([scale, scale, scale, 1]).tolist()
        obj.matrix_parent_inverse[2][3] = -scale * heights.min()
    root.rotation_euler.z = np.pi if name in FACING_AWAY else 0
    bpy.context.view_layer.update()
    return root
