"""Blender's meshes as arrays."""

import hashlib
from collections.abc import Container, Generator, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import bpy
import numpy as np

from ..srnf_core._limits import check_mesh_size
from ..srnf_core._types import Floats
from ..srnf_core.errors import SrnfError
from ..srnf_core.worker.exchange import Polygons
from .objects import Object, scene

SUBDIVIDING = frozenset({"SUBSURF", "MULTIRES"})
_DEFORMING = frozenset(
    "ARMATURE CAST CLOTH CORRECTIVE_SMOOTH CURVE DISPLACE HOOK LAPLACIANDEFORM LAPLACIANSMOOTH LATTICE MESH_CACHE "
    "MESH_DEFORM MESH_SEQUENCE_CACHE SHRINKWRAP SIMPLE_DEFORM SMOOTH SOFT_BODY SURFACE_DEFORM WARP WAVE".split()
)
_RENUMBERING = frozenset({"BOOLEAN", "DECIMATE", "NODES", "REMESH", "WELD"})
SIMULATING = frozenset({"CLOTH", "SOFT_BODY"})
_WEIGHTS_AT_ONCE = 20_000


class Arrays(NamedTuple):
    points: Floats  # in the object's own space
    polygons: Polygons


def column(collection: Any, name: str, dtype: type, width: int = 1) -> Floats:
    values: Floats = np.empty(len(collection) * width, dtype)
    collection.foreach_get(name, values)
    return values.reshape(-1, width) if width > 1 else values


def key_points(key: Any) -> Floats:
    return column(key.points, "co", np.float32, 3)


def _points(mesh: Any) -> Floats:
    return column(mesh.attributes["position"].data, "vector", np.float32, 3) if mesh.vertices else np.empty((0, 3))


def _polygons(mesh: Any) -> Polygons:
    if not mesh.polygons:
        return np.empty(0, np.int32), np.empty(0, np.int32)
    corners = column(mesh.attributes[".corner_vert"].data, "value", np.int32)
    return np.diff(column(mesh.polygons, "loop_start", np.int32), append=len(corners)), corners


def basis_points(obj: Object) -> Floats:
    keys = obj.data.shape_keys
    return key_points(keys.reference_key) if keys else _points(obj.data)


def basis(obj: Object) -> Arrays:
    """The mesh that keys are written for."""
    check_mesh_size(f"'{obj.name}'", len(obj.data.vertices), len(obj.data.polygons))
    return Arrays(basis_points(obj), _polygons(obj.data))


def fingerprint(obj: Object) -> str:
    points, polygons = basis_points(obj), _polygons(obj.data)
    return hashlib.sha1(
        b"".join(part.astype("<" + part.dtype.kind + "4").tobytes() for part in (points, *polygons))
    ).hexdigest()


def same_faces(first: Object, second: Object) -> bool:
    same_size = len(first.data.vertices) == len(second.data.vertices)
    return same_size and all(map(np.array_equal, _polygons(first.data), _polygons(second.data)))


def world_matrix(obj: Object) -> Any:
    """A hidden object's own matrix is not kept up to date."""
    if obj.visible_get():
        return obj.matrix_world.copy()
    with stand_in(obj, {modifier.type for modifier in obj.modifiers}) as copy:
        return evaluated(copy).matrix_world.copy()


def linear(obj: Object) -> Floats:
    """The object's turn and scale in the world."""
    matrix = np.array(world_matrix(obj))[:3, :3]
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < 3:
        raise SrnfError(f"'{obj.name}' has a scale of zero. Give it a scale on each axis.")
    return matrix


def evaluated(obj: Object) -> Any:
    return obj.evaluated_get(bpy.context.evaluated_depsgraph_get())


def shown_points(obj: Object) -> Floats:
    """Where the base mesh's vertices are drawn. Subdivision and Mirror put them first."""
    points, count = _points(evaluated(obj).data), len(obj.data.vertices)
    return points[:count] if len(points) >= count else basis_points(obj)


@contextmanager
def stand_in(obj: Object, without: Container[str], *, keys: bool = True) -> Iterator[Object]:
    """A visible copy with some modifiers off, so that the artist's object is never touched."""
    copy, mesh = obj.copy(), None
    try:
        scene().collection.objects.link(copy)
        copy.hide_viewport = False
        if not keys:
            copy.data = mesh = bpy.data.meshes.new_from_object(obj)
            copy.shape_key_clear()
        for modifier in copy.modifiers:
            modifier.show_viewport &= modifier.type not in without
        yield copy
    finally:
        bpy.data.objects.remove(copy)
        if mesh:
            bpy.data.meshes.remove(mesh)


class Reader:
    """An object at rest and as it stands, on one set of faces: those that its modifiers leave."""

    def __init__(self, obj: Object, without: frozenset[str] = frozenset()) -> None:
        kinds = {modifier.type for modifier in obj.modifiers}
        # A copy would not show a simulation as it has run so far.
        self.obj, self._without = obj, frozenset() if kinds & SIMULATING else without & kinds
        self.base = self.rest = basis(obj)
        with self.posed() as shown:
            count = len(evaluated(shown).data.vertices)
        self._rebuilt = count != len(self.base.points)
        # Geometry nodes count as deforming, unless the faces depend on them.
        for nodes in ({"NODES"}, set()) if self._rebuilt else ():
            self._off = _DEFORMING | self._without | nodes
            with stand_in(obj, self._off, keys=False) as copy:
                mesh = self._through(copy, self.base.points)
                self.rest = Arrays(_points(mesh), _polygons(mesh))
            if len(self.rest.points) == count:
                break

    @contextmanager
    def posed(self) -> Iterator[Object]:
        """An object that Blender evaluates, as a hidden or excluded one is not."""
        if self._without or not self.obj.visible_get():
            with stand_in(self.obj, self._without) as copy:
                yield copy
        else:
            yield self.obj

    def points_of(self, shown: Object) -> Floats:
        return self._checked(evaluated(shown).data)

    def now(self) -> Floats:
        with self.posed() as shown:
            return self.points_of(shown)

    def shaped(self, points: Floats) -> Floats:
        """Other positions of the base mesh, through the modifiers that the rest shape went through."""
        if not self._rebuilt:
            return points
        with stand_in(self.obj, self._off, keys=False) as copy:
            return self._checked(self._through(copy, points))

    @staticmethod
    def _through(copy: Object, points: Floats) -> Any:
        copy.data.vertices.foreach_set("co", points.astype(np.float32).ravel())
        copy.data.update()
        return evaluated(copy).data

    def _checked(self, mesh: Any) -> Floats:
        points = _points(mesh)
        # Triangulate picks other diagonals as the shape moves, and keeps the vertices.
        renumbers = self._rebuilt and any(
            modifier.type in _RENUMBERING and modifier.show_viewport for modifier in self.obj.modifiers
        )
        if len(points) != len(self.rest.points) or (
            renumbers and not np.array_equal(_polygons(mesh)[1], self.rest.polygons[1])
        ):
            raise SrnfError(
                f"'{self.obj.name}' has other vertices in this pose ({len(points)}) than at rest "
                f"({len(self.rest.points)}). Apply or turn off the modifier that changes them."
            )
        return points


def group_weights(obj: Object, name: str) -> Generator[None, Any, Floats]:
    """Yields now and then, since Blender gives weights one vertex at a time."""
    group = obj.vertex_groups.get(name)
    if group is None:
        raise SrnfError(f"'{obj.name}' has no vertex group '{name}'. Pick one of its groups.")
    weights, index = np.zeros(len(obj.data.vertices), np.float32), group.index
    for number, vertex in enumerate(obj.data.vertices):
        for member in vertex.groups:
            if member.group == index:
                weights[number] = member.weight
        if number % _WEIGHTS_AT_ONCE == _WEIGHTS_AT_ONCE - 1:
            yield
    return weights


def key_shape(obj: Object, name: str) -> Generator[None, Any, Floats]:
    """The base mesh with one key at 1, as Blender mixes it."""
    keys = obj.data.shape_keys
    key = keys.key_blocks.get(name) if keys else None
    if key is None or key == keys.reference_key:
        raise SrnfError(f"'{obj.name}' has no shape key '{name}' other than its basis. Pick one of its keys.")
    offsets = key_points(key) - key_points(key.relative_key if keys.use_relative else keys.reference_key)
    if key.vertex_group in obj.vertex_groups:
        offsets *= (yield from group_weights(obj, key.vertex_group))[:, None]
    return basis_points(obj) + offsets
