"""Clips in Blender, and the measures of a retargeted one. Bones' names are used here to measure."""

import re
from collections.abc import Iterable
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kit import cast
from kit.characters import Array

_LIMBS = (("arm", "forearm", "hand"), ("thigh", "shin", "foot"))
_FINGERS = "thumb", "index", "middle", "ring", "pinky"


def library(bpy: Any, data: Path, place: tuple[float, float, float] = (0, 0, 0)) -> Any:
    return cast.imported(bpy, data / "clips" / "library.glb", place)


def capture(bpy: Any, path: Path) -> Any:
    before = set(bpy.data.objects)
    (bpy.ops.import_anim.bvh if path.suffix == ".bvh" else bpy.ops.import_scene.fbx)(filepath=str(path))
    return next(obj for obj in set(bpy.data.objects) - before if obj.type == "ARMATURE")


def clip(bpy: Any, name: str) -> Any:
    """The importer adds to the names."""
    return min((each for each in bpy.data.actions if each.name.startswith(name)), key=lambda each: len(each.name))


def play(rig: Any, action: Any) -> range:
    animation = rig.animation_data
    animation.use_nla, animation.action = False, action
    if hasattr(action, "slots"):
        animation.action_slot = action.slots[0]
    return range(round(action.frame_range[0]), round(action.frame_range[1]) + 1)


def number_bones(rig: Any) -> None:
    for number, bone in enumerate(list(rig.data.bones)):
        bone.name = f"{number:03}"


def finger_bones(names: list[str]) -> dict[str, list[int]]:
    """The first three of each finger, by a name such as "index L"."""
    found = {}
    for finger, (side, word) in product(_FINGERS, (("L", "left"), ("R", "right"))):
        pattern = rf"(DEF-)?({word}hand{finger}\d|(f_)?{finger}[._]?\d+[._]{side})"
        found[f"{finger} {side}"] = [names.index(name) for name in sorted(names) if re.fullmatch(pattern, name, re.I)][
            :3
        ]
    return found


class Marks(NamedTuple):
    """A rig with the numbers of the joints at which its measured segments start and end."""

    rig: Any
    limbs: Array  # (8, 2)
    fingers: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, rig: Any, names: list[str] | None = None) -> "Marks":
        names, fingers = names or rig.pose.bones.keys(), dict[str, tuple[int, int]]()
        chains = [[cast.bone_for(f"{role}.{side}", names) for role in limb] for limb in _LIMBS for side in "LR"]
        for finger, own in finger_bones(names).items():
            # A thumb of two bones lacks the one in the palm.
            fingers |= {f"{finger} {step}": pair for step, pair in enumerate(pairwise(own), 3 - len(own))}
        return cls(rig, np.array([chain[step : step + 2] for chain in chains for step in (0, 1)]), fingers)

    def joints(self) -> Array:
        return np.array([(self.rig.matrix_world @ bone.head)[:] for bone in self.rig.pose.bones])

    def wrists(self, joints: Array) -> Array:
        return np.linalg.norm(joints[:, self.limbs[1, 1]] - joints[:, self.limbs[3, 1]], axis=1)


def watched(bpy: Any, frames: Iterable[int], *marks: Marks) -> list[Array]:
    """The (t, b, 3) joints of each."""
    seen = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        seen.append([each.joints() for each in marks])
    return [np.array(own) for own in zip(*seen, strict=True)]


def angles(joints: Array, pairs: Any, other_joints: Array, other_pairs: Any) -> Array:
    """For each segment, the mean angle over the frames, in degrees."""
    first, second = (
        np.diff(at[:, np.reshape(ends, (-1, 2)).astype(int)], axis=2)[:, :, 0]
        for at, ends in ((joints, pairs), (other_joints, other_pairs))
    )
    turned = np.arctan2(np.linalg.norm(np.cross(first, second), axis=2), np.sum(first * second, axis=2))
    return np.degrees(turned).mean(axis=0)


def errors(bpy: Any, frames: Iterable[int], source: Marks, target: Marks) -> tuple[Array, Array]:
    """The limb error of each segment, and the finger error of each that both have."""
    (theirs, ours), both = watched(bpy, frames, source, target), sorted(source.fingers.keys() & target.fingers.keys())
    fingers = ([marks.fingers[name] for name in both] for marks in (source, target))
    return angles(theirs, source.limbs, ours, target.limbs), angles(theirs, next(fingers), ours, next(fingers))


def winding_numbers(points: Array, vertices: Array, faces: Array) -> Array:
    """By the solid angles of Van Oosterom and Strackee (1983)."""
    a, b, c = (vertices[corner].astype(np.float32) - points[:, None].astype(np.float32) for corner in faces.T)
    x, y, z = (np.sqrt(np.einsum("pfi,pfi->pf", each, each)) for each in (a, b, c))
    ab, bc, ca = (np.einsum("pfi,pfi->pf", *pair) for pair in ((a, b), (b, c), (c, a)))
    return np.arctan2(np.einsum("pfi,pfi->pf", a, np.cross(b, c)), x * y * z + ab * z + bc * x + ca * y).sum(axis=1) / (
        2 * np.pi
    )


def penetration(bpy: Any, frames: Iterable[int], rig: Any, subject: cast.Subject) -> float:
    """The percentage of the hands' and forearms' vertices that lie inside the body without its arms."""
    lower, arms = (
        subject.weights @ (subject.below(f"{role}.L") | subject.below(f"{role}.R")) > 0.5 for role in ("forearm", "arm")
    )
    tried, faces = np.flatnonzero(lower)[:: 1 + lower.sum() // 60], subject.faces[~arms[subject.faces].any(axis=1)]
    shapes = (cast.drawn(cast.pieces_of(rig), frame) for frame in frames)
    return 100 * float(np.mean([winding_numbers(shape[tried], shape, faces) > 0.5 for shape in shapes]))


def _enable_rigify(bpy: Any) -> None:
    import addon_utils

    addon_utils.enable("rigify", default_set=True)
    # Rigify reads the context's layer collection, after which Blender 4.2 points at that scene even when it is freed.
    # Reading it again in each new file renews the pointer.
    bpy.app.handlers.load_post.append(bpy.app.handlers.persistent(lambda *_: bpy.context.layer_collection))


def rigify_animal(bpy: Any, kind: str) -> Any:
    """A rig that Rigify generates from one of its animals, with a tube of skin around each deforming bone."""
    from kit.blender.staging import add_object
    from training.puppet import Builder, Dice, on

    _enable_rigify(bpy)
    getattr(bpy.ops.object, f"armature_{kind}_metarig_add")()
    metarig = bpy.context.object
    bpy.ops.pose.rigify_generate()
    rig = bpy.context.object
    bpy.data.objects.remove(metarig)
    size = max(rig.dimensions)
    bones = [bone for bone in rig.data.bones if bone.use_deform and bone.length > 0.012 * size]
    builder = Builder(Dice(0), around=6)
    for bone in bones:
        radius = size * (0.07 if "spine" in bone.name else 0.018)
        builder.tube([bone.head_local, bone.tail_local], [min(radius, bone.length)] * 2, on("trunk"))
    puppet = builder.puppet("none")
    skin = add_object("Skin", puppet.vertices, puppet.faces)
    for bone, vertices in zip(bones, np.arange(len(puppet.vertices)).reshape(len(bones), -1), strict=True):
        skin.vertex_groups.new(name=bone.name).add(vertices.tolist(), 1, "REPLACE")
    skin.parent = skin.modifiers.new("Armature", "ARMATURE").object = rig
    return rig


def rigified(bpy: Any, rig: Any, *, basic: bool = False) -> Any:
    """The largest piece of a person, bound by automatic weights to a rig that Rigify generates on its joints."""
    from mathutils import Matrix, Vector

    subject, body = cast.subject_of(rig), max(cast.pieces_of(rig), key=lambda piece: len(piece.data.vertices))
    cast.without_rig(bpy, rig)
    _enable_rigify(bpy)
    (bpy.ops.object.armature_basic_human_metarig_add if basic else bpy.ops.object.armature_human_metarig_add)()
    bones, scale = bpy.context.object.data.edit_bones, subject.height / 1.98
    bpy.ops.object.mode_set(mode="EDIT")
    placed = {bone.name: [scale * bone.head, scale * bone.tail] for bone in bones}
    named = {"arm": "upper_arm", "forearm": "forearm", "hand": "hand", "thigh": "thigh", "shin": "shin", "foot": "foot"}
    hips = Vector(subject.joints[[subject.bone("thigh.L"), subject.bone("thigh.R")]].mean(axis=0))
    shift = hips - (placed["thigh.L"][0] + placed["thigh.R"][0]) / 2
    placed = {name: [end + shift for end in ends] for name, ends in placed.items()}
    for side in "LR":
        for limb in _LIMBS:
            joints = [Vector(subject.joints[subject.bone(f"{role}.{side}")]) for role in limb]
            upper, lower, end = (bones[f"{named[role]}.{side}"] for role in limb)
            turn = (
                lower.vector.rotation_difference(joints[2] - joints[1]).to_matrix()
                if limb[0] == "arm"
                else Matrix.Identity(3)
            )
            origin = placed[end.name][0].copy()
            for bone in (end, *end.children_recursive):
                placed[bone.name] = [joints[2] + turn @ (each - origin) for each in placed[bone.name]]
            placed[upper.name], placed[lower.name] = joints[:2], joints[1:]
    for bone in bones:
        bone.head, bone.tail = placed[bone.name]
    bpy.ops.object.mode_set(mode="OBJECT")
    bpy.ops.pose.rigify_generate()
    generated = bpy.context.object
    for obj in bpy.context.view_layer.objects:
        obj.select_set(obj in (body, generated))
    bpy.ops.object.parent_set(type="ARMATURE_AUTO", keep_transform=True)
    return generated
