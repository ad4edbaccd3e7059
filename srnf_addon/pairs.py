"""Landmarks and matches, kept in the scene for each pair of objects."""

import base64
import hashlib
from typing import Any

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

from ..srnf_core._types import Floats, Ints
from ..srnf_core.errors import SrnfError
from ..srnf_core.worker.exchange import Exchange
from . import reading
from .objects import Object, scene

FORMAT_VERSION = 1

# Hashing a mesh on each redraw of the panel would be slow.
_fingerprints: dict[int, str] = {}


class SRNF_PG_spot(bpy.types.PropertyGroup):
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
    landmarks: CollectionProperty(type=SRNF_PG_landmark)
    match: StringProperty(description="A match file, in base 64")
    made_from: StringProperty(description="A hash of the meshes and landmarks that were matched")
    confidence: FloatProperty()


CLASSES = SRNF_PG_spot, SRNF_PG_landmark, SRNF_PG_pair


def nearest_vertex(points: Floats, position: Any) -> int:
    return int(((points - np.array(position)) ** 2).sum(axis=1).argmin())


class Pair:
    """What is stored for two objects, whichever of them was the source then."""

    def __init__(self, source: Object, target: Object) -> None:
        self.source, self.target = source, target
        self._stored = next(
            (pair for pair in scene().srnf.pairs if {pair.first, pair.second} == {source, target}), None
        )
        self._flipped = self._stored is not None and self._stored.first != source

    def check_version(self) -> None:
        if self._stored and self._stored.version > FORMAT_VERSION:
            raise SrnfError(f"The match of '{self.source.name}' is from a newer release. Update the extension.")

    def _writable(self) -> Any:
        self.check_version()
        if self._stored is None:
            self._stored = scene().srnf.pairs.add()
            self._stored.first, self._stored.second, self._stored.version = self.source, self.target, FORMAT_VERSION
        return self._stored

    def _spots(self, landmark: Any) -> list[tuple[Object, Any]]:
        spots = (landmark.second, landmark.first) if self._flipped else (landmark.first, landmark.second)
        return list(zip((self.source, self.target), spots, strict=True))

    def landmarks(self) -> Ints:
        """(k, 2) vertices of the source and the target."""

        def vertex(obj: Object, spot: Any) -> int:
            if obj.data.is_editmode or len(obj.data.vertices) in (0, spot.vertex_count):
                return spot.vertex
            return nearest_vertex(reading.basis_points(obj), spot.position)

        stored = self._stored.landmarks if self._stored else []
        return np.array([[vertex(*spot) for spot in self._spots(landmark)] for landmark in stored], int).reshape(-1, 2)

    def add_landmark(self, vertices: tuple[int, int]) -> None:
        for (obj, spot), vertex in zip(self._spots(self._writable().landmarks.add()), vertices, strict=True):
            spot.vertex, spot.vertex_count = vertex, len(obj.data.vertices)
            spot.position = reading.basis_points(obj)[vertex]

    def remove_landmark(self, index: int) -> None:
        self._writable().landmarks.remove(index)

    def _state(self, *, cached: bool = False) -> str:
        prints = []
        for obj in (self.source, self.target):
            if not cached or obj.data.session_uid not in _fingerprints:
                _fingerprints[obj.data.session_uid] = reading.fingerprint(obj)
            prints.append(_fingerprints[obj.data.session_uid])
        order = slice(None, None, -1 if self._flipped else 1)
        return hashlib.sha1(repr((prints[order], self.landmarks()[:, order].tolist())).encode()).hexdigest()

    @property
    def confidence(self) -> float | None:
        """None if no match is stored."""
        return self._stored.confidence if self._stored and self._stored.made_from else None

    @property
    def stale(self) -> bool:
        return self._stored is not None and self._stored.made_from not in ("", self._state(cached=True))

    def send(self, exchange: Exchange, tag: str, source_points: Floats, target_points: Floats) -> None:
        """The landmarks, on the meshes as they were read, and the match if it is still good."""
        self.check_version()
        landmarks = self.landmarks()
        for side, (obj, points) in enumerate(((self.source, source_points), (self.target, target_points))):
            if len(points) != len(obj.data.vertices) and len(landmarks):
                shown = reading.basis_points(obj)[landmarks[:, side]]
                landmarks[:, side] = [nearest_vertex(points, position) for position in shown]
        exchange.put(f"{tag}.landmarks", landmarks)
        exchange.tell(f"{tag}.state", self._state())
        if self._stored and self._stored.made_from == exchange.hear(f"{tag}.state"):
            exchange.put_bytes(f"{tag}.stored", base64.b64decode(self._stored.match))

    def receive(self, exchange: Exchange, tag: str) -> None:
        if exchange.has(f"{tag}.match"):
            stored = self._writable()
            stored.match = base64.b64encode(exchange.path(f"{tag}.match").read_bytes()).decode()
            stored.made_from, stored.confidence = exchange.hear(f"{tag}.state"), exchange.hear(f"{tag}.confidence")


@bpy.app.handlers.persistent
def _forget_edited(_scene: Any, depsgraph: Any) -> None:
    for update in depsgraph.updates:
        if isinstance(update.id, bpy.types.Mesh | bpy.types.Key):
            _fingerprints.clear()


@bpy.app.handlers.persistent
def _forget_all(*_: Any) -> None:
    _fingerprints.clear()


@bpy.app.handlers.persistent
def _release_deleted(*_: Any) -> None:
    """Our pointers would otherwise keep a deleted object in the file."""
    scenes: Any = bpy.data.scenes
    for settings in (each.srnf for each in scenes if not each.library):
        for index, pair in reversed(list(enumerate(settings.pairs))):
            if pair.version <= FORMAT_VERSION and not all(
                obj and obj.users_collection for obj in (pair.first, pair.second)
            ):
                settings.pairs.remove(index)
        for role in ("source", "target"):
            if (obj := getattr(settings, role)) and not obj.users_collection:
                setattr(settings, role, None)


def _watchers() -> list[tuple[Any, Any]]:
    handlers = bpy.app.handlers
    resets = handlers.load_post, handlers.undo_post, handlers.redo_post
    return [
        (handlers.depsgraph_update_post, _forget_edited),
        (handlers.save_pre, _release_deleted),
        *((reset, _forget_all) for reset in resets),
    ]


def watch_edits() -> None:
    for handlers, watcher in _watchers():
        handlers.append(watcher)


def unwatch_edits() -> None:
    for handlers, watcher in _watchers():
        if watcher in handlers:
            handlers.remove(watcher)
