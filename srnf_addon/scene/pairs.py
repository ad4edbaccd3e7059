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
from .reading.figures import Layout, transformed

FORMAT_VERSION = 2  # 1 had lone meshes only, and reads as it is

_MOST_AMENDMENTS = 6  # the most new landmarks that amend a match; more earn a new one
FIT_WORDS = {"whole": "whole", "part": "as a part", "in_place": "in place"}
# By each piece's session_uid. Hashing a mesh on each redraw of the panel would be slow.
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
    """Return the index of the nearest of (n, 3) points to a position in the same space."""
    return int(((points - np.array(position)) ** 2).sum(axis=1).argmin())


class PieceVertex(NamedTuple):
    """A vertex of one piece, by its index in that piece's mesh."""

    piece: Object
    vertex: int


def _roots(stored: SRNF_PG_pair) -> list[Root | None]:
    return [stored.first or stored.first_collection, stored.second or stored.second_collection]


def _resolve(character: Character, stored: SRNF_PG_spot) -> PieceVertex | None:
    """Find a stored vertex on the character as it is now, by its position if the vertex count has changed."""
    piece = character.pieces[0] if character.is_single_mesh else stored.piece or character.root
    if piece not in character.pieces:
        return None
    if piece.mode == "EDIT" or arrays.vertex_count(piece) in (0, stored.vertex_count):
        return PieceVertex(piece, stored.vertex)
    return PieceVertex(piece, nearest_vertex(arrays.basis_points(piece), stored.position))


def figure_index(location: PieceVertex, character: Character) -> int:
    """Return a vertex's index in its character, counted through the pieces in the order of their names."""
    earlier_pieces = character.pieces[: character.pieces.index(location.piece)]
    return location.vertex + sum(map(arrays.vertex_count, earlier_pieces))


def _layout_index(location: PieceVertex, character: Character, layout: Layout) -> int:
    """Return a vertex's index in a figure as it was read, or the nearest one's where modifiers rebuilt the piece."""
    piece, vertex = location
    index = character.pieces.index(piece)
    points = layout.split(layout.figure.points)[index]
    if len(points) != arrays.vertex_count(piece):
        vertex = nearest_vertex(points, transformed(layout.matrices[index], arrays.basis_points(piece)[vertex]))
    return layout.starts[index] + vertex


class Pair:
    """The landmarks and the match that are stored for two characters, whichever of them was the source then."""

    def __init__(self, source: Character, target: Character) -> None:
        self.source, self.target = source, target
        roots = {source.root, target.root}
        self._stored = next((pair for pair in settings().pairs if set(_roots(pair)) == roots), None)
        is_swapped = self._stored is not None and _roots(self._stored)[0] != source.root
        self._order = slice(None, None, -1 if is_swapped else 1)  # from (source, target) to the stored order, or back

    def check_version(self) -> None:
        """Refuse a pair that a newer release stored."""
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

    def _in_use(self) -> dict[int, tuple[PieceVertex, PieceVertex]]:
        """Return the landmarks by their stored index. One on a piece that is hidden or left out waits for it."""
        if self._stored is None:
            return {}
        ends = [[_resolve(*side) for side in self._sides(landmark)] for landmark in self._stored.landmarks]
        return {index: (first, second) for index, (first, second) in enumerate(ends) if first and second}

    def landmark_vertices(self) -> list[tuple[PieceVertex, PieceVertex]]:
        """Return each landmark's vertex on the source and on the target."""
        return list(self._in_use().values())

    def landmarks(self) -> Ints:
        """Return the landmarks as (k, 2) vertex indices of the source and the target."""
        indices = [
            (figure_index(first, self.source), figure_index(second, self.target))
            for first, second in self.landmark_vertices()
        ]
        return np.array(indices, int).reshape(-1, 2)

    def add_landmark(self, vertices: Sequence[PieceVertex]) -> None:
        """Store a vertex of the source and one of the target as a landmark."""
        landmark = self._writable().landmarks.add()
        for (character, stored), (piece, vertex) in zip(self._sides(landmark), vertices, strict=True):
            stored.piece = None if character.is_single_mesh else piece
            stored.vertex = vertex
            stored.vertex_count = arrays.vertex_count(piece)
            stored.position = arrays.basis_points(piece)[vertex]

    def remove_landmark(self, position: int) -> None:
        """Remove the landmark at this position among those in use."""
        self._writable().landmarks.remove(list(self._in_use())[position])

    def _hash(self, *, cached: bool = False, count: int | None = None) -> str:
        """Hash both characters' meshes and the first `count` landmarks, which is all that a match is made from."""
        meshes = []
        for character in (self.source, self.target):
            for piece in character.pieces:
                if not cached or piece.session_uid not in _fingerprints:
                    _fingerprints[piece.session_uid] = arrays.fingerprint(piece)
            meshes.append(" ".join(_fingerprints[piece.session_uid] for piece in character.pieces))
        landmarks = self.landmarks()[:count, self._order].tolist()
        return hashlib.sha1(repr((meshes[self._order], landmarks)).encode()).hexdigest()

    @property
    def confidence(self) -> float | None:
        """The stored match's confidence, from 0 to 1, or None if there is no match."""
        return self._stored.confidence if self._stored and self._stored.made_from else None

    @property
    def fit(self) -> str:
        return self._stored.fit if self._stored else "whole"

    @property
    def stale(self) -> bool:
        """Whether the meshes or the landmarks have changed since the stored match was made."""
        return self._stored is not None and self._stored.made_from not in ("", self._hash(cached=True))

    def pairing(self, layouts: tuple[Layout, Layout], fit: str) -> Pairing:
        """Give the worker the landmarks, on the figures as they were read, and the match if it is still good."""
        self.check_version()
        landmarks = [
            (_layout_index(first, self.source, layouts[0]), _layout_index(second, self.target, layouts[1]))
            for first, second in self.landmark_vertices()
        ]
        made_from = self._stored.made_from if self._stored else ""
        state = self._hash()
        earlier_counts = range(max(len(landmarks) - _MOST_AMENDMENTS, 0), len(landmarks))
        amend = made_from != state and any(
            made_from == self._hash(cached=True, count=count) for count in earlier_counts
        )
        match_file = base64.b64decode(self._stored.match) if amend or made_from == state else None
        return Pairing(np.array(landmarks, int).reshape(-1, 2), match_file, state, fit.lower(), amend)

    def keep(self, found: Found) -> None:
        """Store the worker's match, if it made a new one."""
        if found.file:
            stored = self._writable()
            stored.match = base64.b64encode(found.file).decode()
            stored.made_from = found.made_from
            stored.confidence = found.confidence
            stored.fit = found.fit


def remap_root(old: Object, new: Object) -> None:
    """Point the panel and the stored pairs at a new rig, which names the character that the old one did."""
    pointers = [(settings(), "source"), (settings(), "target")]
    pointers += [(pair, side) for pair in settings().pairs for side in ("first", "second")]
    for owner, name in pointers:
        if getattr(owner, name) == old:
            setattr(owner, name, new)


def on_depsgraph_update(depsgraph: bpy.types.Depsgraph) -> None:
    """Drop the cached hashes if the updates changed any geometry."""
    shapes = bpy.types.Mesh | bpy.types.Key | bpy.types.Curve
    if _fingerprints and any(isinstance(update.id, shapes) for update in depsgraph.updates):
        forget()


def forget() -> None:
    """Drop the cached hashes of meshes."""
    _fingerprints.clear()


def release_deleted() -> None:
    """Remove each scene's pairs, landmarks and choices that point at something deleted."""
    for stored in (scene.srnf for scene in bpy.data.scenes if not scene.library):  # type: ignore[attr-defined]
        for index, pair in reversed(list(enumerate(stored.pairs))):
            if pair.version > FORMAT_VERSION:
                continue
            if any(root is None or _is_deleted(root) for root in _roots(pair)):
                stored.pairs.remove(index)
                continue
            for landmark_index, landmark in reversed(list(enumerate(pair.landmarks))):
                if any(spot.piece and _is_deleted(spot.piece) for spot in (landmark.first, landmark.second)):
                    pair.landmarks.remove(landmark_index)
        for role in ("source", "target", "source_collection", "target_collection"):
            if (root := getattr(stored, role)) and _is_deleted(root):
                setattr(stored, role, None)


def _is_deleted(root: Root) -> bool:
    if isinstance(root, Object):
        return not root.users_collection
    return not any(root in scene.collection.children_recursive for scene in bpy.data.scenes)
