"""A skeleton as it is being built, bone by bone. Lengths are at unit area."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...character.mirror import Mirror
from ...geometry.closest_points import segment_distances
from ...geometry.measures import lengths, unit
from ...mesh.skeleton import Skeleton
from ...support.types import Floats

ROOT = "Root"
SIDE_WORDS = {1: "Left", -1: "Right", 0: ""}
_TWINS = 0.03  # a joint this near its twin's image is made symmetric with it
_ON_THE_TAIL = 1e-4  # of a bone's length: a head this near its parent's tail is connected to it
_ROOT_LENGTH = 0.2


def twin_name(name: str) -> str:
    """Return the name of the bone on the other side, which for one in the middle is its own."""
    return name.replace("Left", "Right") if name.startswith("Left") else name.replace("Right", "Left")


class Bone(NamedTuple):
    """One bone, which bends about its hinge."""

    head: Floats
    tail: Floats
    hinge: Floats
    parent: str


class BoneList(dict[str, Bone]):
    """Bones by their names, with each parent before its children."""

    def add_chain(self, names: Sequence[str], points: Floats | Sequence[Floats], hinge: Floats, parent: str) -> None:
        """Add bones between consecutive points, each the child of the one before. Spare names or points are ignored."""
        for name, head, tail in zip(names, points, points[1:], strict=False):
            self[name] = Bone(head, tail, hinge, parent)
            parent = name

    def add_numbered(self, stem: str, points: Floats, hinge: Floats, parent: str) -> list[str]:
        """Add a chain whose bones are called `stem` and a number, with a letter between if the stem is taken."""
        letters = ("", *"BCDEFGHIJKLMNOPQRSTUVWXYZ", *(f"Z{number}_" for number in range(len(self))))
        stem += next(letter for letter in letters if f"{stem}{letter}1" not in self)
        names = [f"{stem}{number}" for number in range(1, len(points))]
        self.add_chain(names, points, hinge, parent)
        return names

    def nearest(self, point: Floats, among: Sequence[str]) -> str:
        """Return that one of these bones which passes nearest to a point."""
        heads = np.array([self[name].head for name in among])
        tails = np.array([self[name].tail for name in among])
        return among[int(segment_distances(point[None], heads, tails).argmin())]

    def symmetrise(self, mirror: Mirror) -> None:
        """Average each bone with the image of its twin by name, where the two are alike."""
        before = dict(self)
        for name, bone in before.items():
            twin = before.get(twin_name(name), bone)
            ends = np.array([bone.head, bone.tail])
            images = mirror(np.array([twin.head, twin.tail]))
            is_alike = lengths(ends - images) < _TWINS
            head, tail = np.where(is_alike[:, None], (ends + images) / 2, ends)
            hinge = unit(bone.hinge - is_alike.all() * mirror.reflect_vectors(twin.hinge[None])[0])
            self[name] = Bone(head, tail, hinge, bone.parent)

    def skeleton(self, origin: Floats, axes: Floats) -> Skeleton:
        """Return the bones under a root that moves no skin, and lies on the floor from `origin` to the body's back."""
        left, back, _ = axes
        names = [ROOT, *self]
        bones = [Bone(origin, origin + _ROOT_LENGTH * back, left, ""), *self.values()]
        heads = np.array([bone.head for bone in bones])
        tails = np.array([bone.tail for bone in bones])
        hinges = np.array([bone.hinge for bone in bones])
        parents = np.array([-1, *(names.index(bone.parent or ROOT) for bone in self.values())])
        connected = (parents > 0) & (lengths(heads - tails[parents]) <= _ON_THE_TAIL * lengths(tails - heads))
        return Skeleton.from_joints(names, parents, heads, tails, hinges, connected, deforms=parents >= 0)
