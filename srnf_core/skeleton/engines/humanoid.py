"""A person's bones by their roles, under each engine's names.

Godot's names are those of its SkeletonProfileHumanoid, and Unreal's those of its mannequin. Unity maps Godot's and
Mixamo's alike.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.skinning import topological_order
from ...support.types import Floats
from ..retargeting.chains import Chains
from ..retargeting.characterisation import BACK, LEFT, SIGNS, THUMB, UP, triad

Naming = Literal["as_is", "mixamo", "unreal", "godot"]
UPRIGHT_FRAME = np.column_stack([LEFT, UP, -BACK])  # no rotation at all, in a file with y up
_FINGERS = {1: (1,), 2: (0, 1), 3: (0, 1, 4), 4: (0, 1, 2, 4), 5: (0, 1, 2, 3, 4)}  # which a hand of so many has
_MIXAMO_FOOT = np.radians(35)  # its slope from the ankle to the toes


class Convention(NamedTuple):
    """One engine's names. Each of a limb has a place for its side."""

    root: str
    hips: str
    spine: tuple[str, ...]
    neck: tuple[str, ...]
    head: str
    sides: tuple[str, str]
    arm: tuple[str, ...]  # the collarbone, the upper arm, the forearm and the hand
    leg: tuple[str, ...]  # the thigh, the shin, the foot and the toes
    fingers: list[list[str]]  # three bones of each, from the thumb on


CONVENTIONS = {
    "mixamo": Convention(
        "Root",
        "mixamorig:Hips",
        ("mixamorig:Spine", "mixamorig:Spine1", "mixamorig:Spine2"),
        ("mixamorig:Neck",),
        "mixamorig:Head",
        ("mixamorig:Left", "mixamorig:Right"),
        ("{}Shoulder", "{}Arm", "{}ForeArm", "{}Hand"),
        ("{}UpLeg", "{}Leg", "{}Foot", "{}ToeBase"),
        [[f"{{}}Hand{name}{joint}" for joint in "123"] for name in ("Thumb", "Index", "Middle", "Ring", "Pinky")],
    ),
    "unreal": Convention(
        "root",
        "pelvis",
        ("spine_01", "spine_02", "spine_03", "spine_04", "spine_05"),
        ("neck_01", "neck_02"),
        "head",
        ("l", "r"),
        ("clavicle_{}", "upperarm_{}", "lowerarm_{}", "hand_{}"),
        ("thigh_{}", "calf_{}", "foot_{}", "ball_{}"),
        [[f"{name}_0{joint}_{{}}" for joint in "123"] for name in ("thumb", "index", "middle", "ring", "pinky")],
    ),
    "godot": Convention(
        "Root",
        "Hips",
        ("Spine", "Chest", "UpperChest"),
        ("Neck",),
        "Head",
        ("Left", "Right"),
        ("{}Shoulder", "{}UpperArm", "{}LowerArm", "{}Hand"),
        ("{}UpperLeg", "{}LowerLeg", "{}Foot", "{}Toes"),
        [
            [f"{{}}Thumb{joint}" for joint in ("Metacarpal", "Proximal", "Distal")],
            *(
                [f"{{}}{name}{joint}" for joint in ("Proximal", "Intermediate", "Distal")]
                for name in ("Index", "Middle", "Ring", "Little")
            ),
        ],
    ),
}


def humanoid_names(chains: Chains, convention: Convention) -> dict[int, str]:
    """Return the engine's name for each bone of a person that has a role in it."""
    names = {chains.hips: convention.hips}
    names |= _spread(chains.path(chains.hips, chains.chest)[1:], convention.spine)
    names |= _spread(chains.path(chains.chest, chains.head)[1:-1], convention.neck)
    names[chains.head] = convention.head
    for side, arm, leg, fingers in zip(convention.sides, chains.arms, chains.legs, chains.fingers, strict=True):
        collar = _collarbone(chains, arm.upper)
        limb = dict(zip([*collar, *arm], convention.arm[1 - len(collar) :], strict=True))
        limb |= zip([*leg, *chains.onward(leg.end)], convention.leg, strict=False)
        for number, finger in zip(_FINGERS[min(len(fingers), 5) or 1], fingers, strict=False):
            limb |= zip(finger, convention.fingers[number], strict=False)
        names |= {bone: name.format(side) for bone, name in limb.items()}
    return names


def _collarbone(chains: Chains, upper_arm: int) -> list[int]:
    """The first bone that leads to this arm alone, unless that is the arm itself."""
    others = [chains.head, *(arm.upper for arm in chains.arms if arm.upper != upper_arm)]
    path = chains.path(chains.chest, upper_arm)[1:-1]
    return [bone for bone in path if not chains.subtrees[bone, others].any()][:1]


def _spread(bones: list[int], names: tuple[str, ...]) -> dict[int, str]:
    """Name a chain from its start. One with more bones than names has them spread along it."""
    picked = np.linspace(0, len(bones) - 1, min(len(bones), len(names))).round().astype(int)
    return {bones[place]: name for place, name in zip(picked, names, strict=False)}


def mixamo_frames(chains: Chains, frames: Floats) -> Floats:
    """Give a person in the reference pose the bones' axes that Mixamo's clips count their rotations from.

    Parameters
    ----------
    chains : the skeleton.
    frames : (b, 3, 3) its own axes in that pose, as columns. A bone that leads to none of Mixamo's keeps them.

    Returns
    -------
    The new (b, 3, 3) axes. Y runs along each limb, and z points forward on a leg and down on an arm.
    """

    def frame(y_axis: Floats, z_axis: Floats) -> Floats:
        return triad(np.eye(3)[1], np.eye(3)[2], y_axis, z_axis)

    starts: dict[int, Floats] = {chains.hips: UPRIGHT_FRAME}
    for sign, arm, leg, fingers in zip(SIGNS, chains.arms, chains.legs, chains.fingers, strict=True):
        starts[[*_collarbone(chains, arm.upper), arm.upper][0]] = frame(sign * LEFT, -UP)
        if len(fingers) > 1:
            starts[fingers[0][0]] = frame(THUMB * [sign, 1, 1], -UP)
        starts[leg.upper] = frame(-UP, -BACK)
        starts[leg.end] = Rotation.from_rotvec(_MIXAMO_FOOT * LEFT).as_matrix() @ frame(-BACK, UP)
        for toes in chains.onward(leg.end)[:1]:
            starts[toes] = frame(-BACK, UP)

    roles = list(humanoid_names(chains, CONVENTIONS["mixamo"]))
    frames = frames.copy()
    for bone in topological_order(chains.parents):
        if chains.subtrees[bone, roles].any() and chains.subtrees[chains.hips, bone]:
            frames[bone] = starts.get(bone, frames[chains.parents[bone]])
    return frames
