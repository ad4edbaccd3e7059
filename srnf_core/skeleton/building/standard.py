"""The standard skeleton of each kind of body, on the joints of its anatomy. A person's bones have Mixamo's names."""

import numpy as np

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...mesh.skeleton import Skeleton
from ...support.types import Floats
from .joints import centred, finger_joints, limb_joints, toes

_SPINE = {"Hips": 0.1, "Spine": 0.3, "Spine1": 0.52, "Spine2": 0.75}  # of the way from the hips to the shoulders
_NECK_BASE, _COLLAR = 0.4, 0.2  # of the way from between the shoulders to the head, and to one shoulder
_WITHERS = 1.8  # times as far as the middle of an animal's spine must rise
_TAIL_BONES, _NECK_BONES = 5, 2
_FINGERS = {2: "Index Pinky", 3: "Index Middle Pinky", 4: "Index Middle Ring Pinky"}
_ARMS = {"four-legged": ("FrontUpLeg", "FrontLeg", "FrontFoot"), "bird": ("Wing1", "Wing2", "Wing3")}
_BENT = 0.25  # sine of a bend from which a limb shows its own hinge
_TWINS = 0.03  # at unit area: a joint this near its twin's image is made symmetric with it
_ON_THE_TAIL = 1e-4  # of a bone's length: a head this near its parent's tail is connected to it


class _Builder:
    def __init__(self, character: Character) -> None:
        self.character, self.anatomy = character, character.anatomy
        self.left, self.back, self.up = self.anatomy.axes
        self.rows: dict[str, tuple[Floats, Floats, Floats, str]] = {}

    def joint(self, name: str) -> Floats:
        return self.anatomy.joints[plan.JOINT[name]]

    def has(self, segment: str) -> bool:
        own = self.anatomy.weights[:, plan.SEGMENT[segment]]
        return bool(self.character.working.mass @ (own * (own > 0.5) * (self.anatomy.hanging < 0.5)) > 0.001)

    def chain(self, names: list[str], points: Floats | list[Floats], hinge: Floats, parent: str) -> None:
        for name, head, tail in zip(names, points, points[1:], strict=False):
            self.rows[name], parent = (head, tail, hinge, parent), name

    def through(self, points: Floats, segments: list[str]) -> Floats:
        """The inner ones of these points, each moved to the middle of the body there."""
        inner = [
            centred(self.character, *each, segments)
            for each in zip(points[1:-1], points[2:] - points[:-2], strict=True)
        ]
        return np.array([points[0], *inner, points[-1]])

    def trunk(self) -> None:
        hips, chest, head, crown = map(self.joint, ("hips", "chest", "head", "crown"))
        if self.anatomy.kind == "person":
            rise = max((head - chest) @ self.up, 0.05 * lengths(chest - hips))
            neck, names = np.array([head + (1 - _NECK_BASE) * (chest - head), head]), ["Neck"]
            neck[0] += (head - neck[0]) @ self.up * self.up - (1 - _NECK_BASE) * rise * self.up
        else:
            # An animal's shoulders lie low in its chest, so its spine rises from between them to the trunk's middle.
            waist = (hips + chest) / 2
            chest = chest + _WITHERS * (centred(self.character, waist, chest - hips, ["trunk"]) - waist)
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


def standard_skeleton(character: Character) -> Skeleton:
    """Return the skeleton for the character's kind of body, in the character's own frame."""
    builder = _Builder(character)
    builder.trunk()
    for side in plan.SIDES:
        builder.limbs(side)
    names = list(builder.rows)
    heads, tails, hinges = (np.array([row[column] for row in builder.rows.values()]) for column in range(3))
    parents = np.array([names.index(row[3]) if row[3] else -1 for row in builder.rows.values()])
    mirror = next((each for each in character.mirrors if abs(each.normal @ builder.left) > 0.9), None)
    if mirror:
        other = {"Left": "Right", "Right": "Left"}
        swapped = (next((name.replace(a, b) for a, b in other.items() if name.startswith(a)), name) for name in names)
        twins = np.array([names.index(name) if name in names else number for number, name in enumerate(swapped)])
        alike = lengths(np.array([heads, tails]) - [mirror(heads[twins]), mirror(tails[twins])]) < _TWINS
        heads, tails = (
            np.where(near[:, None], (own + mirror(own[twins])) / 2, own)
            for own, near in zip((heads, tails), alike, strict=True)
        )
        turned = 2 * np.outer(hinges[twins] @ mirror.normal, mirror.normal) - hinges[twins]
        hinges = unit(hinges + (alike[0] & alike[1])[:, None] * turned)
    connected = (parents >= 0) & (lengths(heads - tails[parents]) <= _ON_THE_TAIL * lengths(tails - heads))
    return Skeleton.from_joints(names, parents, heads, tails, hinges, connected)
