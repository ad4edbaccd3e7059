"""The standard skeleton of each kind of body, on the joints of its anatomy. A person's bones have Mixamo's names."""

import numpy as np

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...support.types import Floats
from .bone_list import BoneList
from .extras import add_extras
from .joints import centred, finger_joints, limb_joints, toes

_SPINE = {"Hips": 0.1, "Spine": 0.3, "Spine1": 0.52, "Spine2": 0.75}  # of the way from the hips to the shoulders
_NECK_BASE, _COLLAR = 0.4, 0.2  # of the way from between the shoulders to the head, and to one shoulder
_SPINE_HEIGHT = 0.68  # of the way from an animal's belly to its back
_TAIL_BONES, _NECK_BONES = 5, 2
_FINGERS = {2: "Index Pinky", 3: "Index Middle Pinky", 4: "Index Middle Ring Pinky"}
_ARMS = {"four-legged": ("FrontUpLeg", "FrontLeg", "FrontFoot"), "bird": ("Wing1", "Wing2", "Wing3")}
_BENT = 0.25  # sine of a bend from which a limb shows its own hinge


class _Builder:
    def __init__(self, character: Character) -> None:
        self.character, self.anatomy = character, character.anatomy
        self.left, self.back, self.up = self.anatomy.axes
        self.bones = BoneList()
        self.chain = self.bones.add_chain

    def joint(self, name: str) -> Floats:
        return self.anatomy.joints[plan.JOINT[name]]

    def has(self, segment: str) -> bool:
        own = self.anatomy.weights[:, plan.SEGMENT[segment]]
        return bool(self.character.working.mass @ (own * (own > 0.5) * (self.anatomy.hanging < 0.5)) > 0.001)

    def through(self, points: Floats, segments: list[str]) -> Floats:
        """The inner ones of these points, each moved to the middle of the body there."""
        inner = [
            centred(self.character, *each, segments)
            for each in zip(points[1:-1], points[2:] - points[:-2], strict=True)
        ]
        return np.array([points[0], *inner, points[-1]])

    def under_the_back(self, point: Floats, along: Floats) -> Floats:
        """The point, raised or lowered to where the spine lies in the trunk's section through it."""
        anatomy = self.anatomy
        dorsal = unit(np.cross(along, self.left))
        offsets = anatomy.points - point
        is_trunk = (anatomy.share("trunk") > 0.4) & (anatomy.hanging < 0.5)
        in_section = is_trunk & (np.abs(offsets @ unit(along)) < 0.03) & (np.abs(offsets @ self.left) < 0.04)
        if in_section.sum() < 4:
            return point
        belly, back = np.quantile(offsets[in_section] @ dorsal, [0.02, 0.98])
        return point + max(belly + _SPINE_HEIGHT * (back - belly), 0) * dorsal * (back > 0)

    def trunk(self) -> None:
        hips, chest, head, crown = map(self.joint, ("hips", "chest", "head", "crown"))
        if self.anatomy.kind == "person":
            rise = max((head - chest) @ self.up, 0.05 * lengths(chest - hips))
            neck, names = np.array([head + (1 - _NECK_BASE) * (chest - head), head]), ["Neck"]
            neck[0] += (head - neck[0]) @ self.up * self.up - (1 - _NECK_BASE) * rise * self.up
        else:
            # An animal's shoulders and hips lie low in its trunk, and its spine runs along the back.
            hips, chest = (self.under_the_back(hips + share * (chest - hips), chest - hips) for share in (0, 1))
            neck = np.linspace(chest, head, _NECK_BONES + 1)
            names = ["Neck", *(f"Neck{number}" for number in range(1, _NECK_BONES))]
        spine = hips + np.outer(list(_SPINE.values()), chest - hips)
        self.chain([*_SPINE, *names, "Head"], [*spine, *neck, crown], self.left, "")
        if self.has("tail") or self.has("end of the tail"):
            root, middle, tip = map(self.joint, ("tail root", "tail middle", "tail tip"))
            shares = np.linspace(0, 2, _TAIL_BONES + 1)
            line = np.column_stack([np.interp(shares, (0, 1, 2), each) for each in zip(root, middle, tip, strict=True)])
            names = [f"Tail{number + 1}" for number in range(_TAIL_BONES)]
            self.chain(names, self.through(line, ["tail", "end of the tail"]), self.left, "Hips")

    def hinge(self, joints: Floats, usual: Floats) -> Floats:
        bend = np.cross(*unit(np.diff(joints[:3], axis=0)))
        return unit(bend) * np.sign(bend @ usual) if lengths(bend) > _BENT and abs(unit(bend) @ usual) > 0.3 else usual

    def limbs(self, side: str) -> None:
        kind, word, sign = self.anatomy.kind, side.title(), 1 if side == "left" else -1
        arm, leg = (limb_joints(self.character, f"{side} {limb}") for limb in ("arm", "leg"))
        forward = unit(np.cross(arm[1] - arm[0], -self.back)) if kind in ("person", "bird") else self.left
        collar = self.joint("chest") + _COLLAR * (arm[0] - self.joint("chest"))
        self.chain([f"{word}Shoulder"], [collar, arm[0]], -sign * self.up, "Spine2")
        names = [word + name for name in _ARMS.get(kind, ("Arm", "ForeArm", "Hand"))]
        hand, hinge = self.character.hands.get(side), self.hinge(arm, forward)
        self.chain(names, arm, hinge, f"{word}Shoulder")
        if hand:
            thumb, *fingers = finger_joints(hand, arm[2])
            knuckles = np.array([finger[0] for finger in fingers])
            across = -sign * unit(knuckles[0] - knuckles[-1])
            self.chain(names[2:], [arm[2], knuckles.mean(axis=0)], across, names[1])
            palm = np.cross(across, knuckles.mean(axis=0) - arm[2])
            digits = zip(("Thumb", *_FINGERS[len(fingers)].split()), (thumb, *fingers), strict=True)
            for name, points in digits:
                # A thumb closes across the palm, and a finger into it.
                towards = unit(palm) + (name == "Thumb") * unit(knuckles[-1] - knuckles[0])
                own = unit(np.cross(points[-1] - points[0], towards))
                self.chain([f"{word}Hand{name}{number}" for number in (1, 2, 3)], points, own, names[2])
        names = [word + name for name in ("UpLeg", "Leg", "Foot", "ToeBase")]
        ends = toes(self.character, side, leg[2]) if kind != "four-legged" else leg[3:]
        self.chain(names, [*leg[:3], *ends], self.hinge(leg, self.left), "Hips")
        if self.has(f"{side} wing"):
            line = np.linspace(self.joint(f"{side} wing root"), self.joint(f"{side} wing tip"), 4)
            names = [f"{word}BackWing{number}" for number in (1, 2, 3)]
            self.chain(names, self.through(line, [f"{side} wing"]), sign * self.back, "Spine2")


def standard_bones(character: Character) -> BoneList:
    """Return the bones for the character's kind of body, with its extra chains, in the character's own frame."""
    builder = _Builder(character)
    builder.trunk()
    for side in plan.SIDES:
        builder.limbs(side)
    mirror = character.sagittal_mirror
    add_extras(character, builder.bones, mirror)
    if mirror:
        builder.bones.symmetrise(mirror)
    return builder.bones
