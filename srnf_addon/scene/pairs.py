"""Landmarks and matches, kept in the scene for each pair of characters."""

import base64
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import bpy
import numpy as np
from bpy.props import (
    CollectionProperty,
    FloatProperty,
    FloatVectorProperty,
    IntProperty,
    PointerProperty,
    StringProperty,
)
from bpy.types import Object
from mathutils import Vector

from ...srnf_core.support.errors import SrnfError
from ...srnf_core.support.types import Floats, Ints
from ...srnf_core.worker.job import Found, Pairing
from .characters import Character, Root
from .objects import settings
from .reading import arrays
from .reading.figures import Layout, moved

FORMAT_VERSION = 2  # 1 had lone meshes only, and reads as it is

_ADDED = 6  # the most new landmarks that amend a match; more earn a new one
# Hashing a mesh on each redraw of the panel would be slow.
_fingerprints: dict[int, str] = {}


class SRNF_PG_spot(bpy.types.PropertyGroup):
    piece: PointerProperty(type=bpy.types.Object)  # unset on a lone mesh
    vertex: IntProperty(min=0)
    # With these a landmark finds its place again after vertices are added or removed.
    position: FloatVectorProperty()
    vertex_count: IntProperty()


class SRNF_PG_landmark(bpy.types.PropertyGroup):
    first: PointerProperty(type=SRNF_PG_spot)
    second: PointerProperty(type=SRNF_PG_spot)


class SRNF_PG_pair(bpy.types.PropertyGroup):
    version: IntProperty()
    first: PointerProperty(type=bpy.types.Object)
    second: PointerProperty(type=bpy.types.Object)
    first_collection: PointerProperty(type=bpy.types.Collection)
    second_collection: PointerProperty(type=bpy.types.Collection)
    landmarks: CollectionProperty(type=SRNF_PG_landmark)
    match: StringProperty(description="A match file, in base 64")
    made_from: StringProperty(description="A hash of the meshes and landmarks that were matched")
    confidence: FloatProperty()
    fit: StringProperty(default="whole")


CLASSES = SRNF_PG_spot, SRNF_PG_landmark, SRNF_PG_pair


def nearest_vertex(points: Floats, position: Floats | Vector) -> int:
    return int(((points - np.array(position)) ** 2).sum(axis=1).argmin())


FIT_WORDS = {"whole": "whole", "part": "as a part", "in_place": "in place"}


class Spot(NamedTuple):
    piece: Object
    vertex: int


def _roots(stored: SRNF_PG_pair) -> list[Root | None]:
    return [stored.first or stored.first_collection, stored.second or stored.second_collection]


def _spot(character: Character, stored: SRNF_PG_spot) -> Spot | None:
    piece = character.pieces[0] if character.alone else stored.piece or character.root
    if piece not in character.pieces:
        return None
    if piece.mode == "EDIT" or arrays.vertex_count(piece) in (0, stored.vertex_count):
        return Spot(piece, stored.vertex)
    return Spot(piece, nearest_vertex(arrays.basis_points(piece), stored.position))


def number_of(spot: Spot, character: Character) -> int:
    """A character's vertices count through its pieces in the order of their names."""
    return spot.vertex + sum(map(arrays.vertex_count, character.pieces[: character.pieces.index(spot.piece)]))


class Pair:
    """What is stored for two characters, whichever of them was the source then."""

    def __init__(self, source: Character, target: Character) -> None:
        self.source, self.target = source, target
        self._stored = next(
            (pair for pair in settings().pairs if set(_roots(pair)) == {source.root, target.root}), None
        )
        self._order = slice(
            None, None, -1 if self._stored is not None and _roots(self._stored)[0] != source.root else 1
        )

    def check_version(self) -> None:
        if self._stored and self._stored.version > FORMAT_VERSION:
            raise SrnfError(f"The match of '{self.source.name}' is from a newer release. Update the extension.")

    def _writable(self) -> SRNF_PG_pair:
        self.check_version()
        if self._stored is None:
            self._stored = settings().pairs.add()
            for side, root in (("first", self.source.root), ("second", self.target.root)):
                setattr(self._stored, side if isinstance(root, Object) else f"{side}_collection", root)
        self._stored.version = FORMAT_VERSION
        return self._stored

    def _sides(self, landmark: SRNF_PG_landmark) -> list[tuple[Character, SRNF_PG_spot]]:
        return list(zip((self.source, self.target), (landmark.first, landmark.second)[self._order], strict=True))

    def _in_use(self) -> dict[int, tuple[Spot, Spot]]:
        """A landmark on a piece that is hidden or left out waits for it."""
        spots = (
            [_spot(*side) for side in self._sides(landmark)]
            for landmark in (self._stored.landmarks if self._stored else ())
        )
        return {index: (first, second) for index, (first, second) in enumerate(spots) if first and second}

    def spots(self) -> list[tuple[Spot, Spot]]:
        return list(self._in_use().values())

    def landmarks(self) -> Ints:
        """(k, 2) vertices of the source and the target."""
        numbers = [(number_of(first, self.source), number_of(second, self.target)) for first, second in self.spots()]
        return np.array(numbers, int).reshape(-1, 2)

    def add_landmark(self, spots: Sequence[Spot]) -> None:
        for (character, stored), (piece, vertex) in zip(
            self._sides(self._writable().landmarks.add()), spots, strict=True
        ):
            stored.piece, stored.vertex = None if character.alone else piece, vertex
            stored.vertex_count, stored.position = arrays.vertex_count(piece), arrays.basis_points(piece)[vertex]

    def remove_landmark(self, position: int) -> None:
        self._writable().landmarks.remove(list(self._in_use())[position])

    def _state(self, *, cached: bool = False, count: int | None = None) -> str:
        prints = []
        for character in (self.source, self.target):
            for piece in character.pieces:
                if not cached or piece.session_uid not in _fingerprints:
                    _fingerprints[piece.session_uid] = arrays.fingerprint(piece)
            prints.append(" ".join(_fingerprints[piece.session_uid] for piece in character.pieces))
        return hashlib.sha1(
            repr((prints[self._order], self.landmarks()[:count, self._order].tolist())).encode()
        ).hexdigest()

    @property
    def confidence(self) -> float | None:
        """None if no match is stored."""
        return self._stored.confidence if self._stored and self._stored.made_from else None

    @property
    def fit(self) -> str:
        return self._stored.fit if self._stored else "whole"

    @property
    def stale(self) -> bool:
        return self._stored is not None and self._stored.made_from not in ("", self._state(cached=True))

    def pairing(self, layouts: tuple[Layout, Layout], fit: str) -> Pairing:
        """The landmarks, on the figures as they were read, and the match if it is still good."""
        self.check_version()

        def number(spot: Spot, character: Character, layout: Layout) -> int:
            index = character.pieces.index(spot.piece)
            points, vertex = layout.split(layout.figure.points)[index], spot.vertex
            if len(points) != arrays.vertex_count(spot.piece):
                vertex = nearest_vertex(points, moved(layout.matrices[index], arrays.basis_points(spot.piece)[vertex]))
            return layout.starts[index] + vertex

        landmarks = [list(map(number, spots, (self.source, self.target), layouts)) for spots in self.spots()]
        made_from, state = self._stored.made_from if self._stored else "", self._state()
        fewer = range(max(len(landmarks) - _ADDED, 0), len(landmarks))
        amend = made_from != state and any(made_from == self._state(cached=True, count=count) for count in fewer)
        stored = base64.b64decode(self._stored.match) if self._stored and (amend or made_from == state) else None
        return Pairing(np.array(landmarks, int).reshape(-1, 2), stored, state, fit.lower(), amend)

    def keep(self, found: Found) -> None:
        if found.file:
            stored = self._writable()
            stored.match = base64.b64encode(found.file).decode()
            stored.made_from, stored.confidence, stored.fit = found.made_from, found.confidence, found.fit


def hand_over(old: Object, new: Object) -> None:
    """A new rig names the character that the old one did, so its landmarks and the panel's choice go with it."""
    for holder, names in (
        (settings(), ("source", "target")),
        *((pair, ("first", "second")) for pair in settings().pairs),
    ):
        for name in names:
            if getattr(holder, name) == old:
                setattr(holder, name, new)


def notice(depsgraph: bpy.types.Depsgraph) -> None:
    shapes = bpy.types.Mesh | bpy.types.Key | bpy.types.Curve
    if _fingerprints and any(isinstance(update.id, shapes) for update in depsgraph.updates):
        forget()


def forget() -> None:
    _fingerprints.clear()


def release_deleted() -> None:
    for kept in (each.srnf for each in bpy.data.scenes if not each.library):  # type: ignore[attr-defined]
        for index, pair in reversed(list(enumerate(kept.pairs))):
            if pair.version > FORMAT_VERSION:
                continue
            if any(root is None or _is_deleted(root) for root in _roots(pair)):
                kept.pairs.remove(index)
                continue
            for number, landmark in reversed(list(enumerate(pair.landmarks))):
                if any(spot.piece and _is_deleted(spot.piece) for spot in (landmark.first, landmark.second)):
                    pair.landmarks.remove(number)
        for role in ("source", "target", "source_collection", "target_collection"):
            if (root := getattr(kept, role)) and _is_deleted(root):
                setattr(kept, role, None)


def _is_deleted(root: Root) -> bool:
    if isinstance(root, Object):
        return not root.users_collection
    return not any(root in each.collection.children_recursive for each in bpy.data.scenes)
