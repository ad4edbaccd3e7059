"""One piece as arrays, in its own space."""

import hashlib
from collections.abc import Callable, Container, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple, cast

import bpy
import numpy as np
from bpy.types import Key, Modifier, Object, ShapeKey

from ....srnf_core.mesh.polygons import Polygons
from ....srnf_core.support.errors import SrnfError
from ....srnf_core.support.limits import check_mesh_size
from ....srnf_core.support.types import Array, Floats
from ..objects import described, how_to_apply, key_block, mesh_of, scene

SUBDIVIDING = frozenset({"SUBSURF", "MULTIRES"})
DEFORMING = frozenset(
    "ARMATURE CAST CLOTH CORRECTIVE_SMOOTH CURVE DISPLACE HOOK LAPLACIANDEFORM LAPLACIANSMOOTH LATTICE MESH_CACHE "
    "MESH_DEFORM MESH_SEQUENCE_CACHE SHRINKWRAP SIMPLE_DEFORM SMOOTH SOFT_BODY SURFACE_DEFORM WARP WAVE".split()
)
_RENUMBERING = frozenset({"BOOLEAN", "DECIMATE", "NODES", "REMESH", "WELD"})
SIMULATING = frozenset({"CLOTH", "SOFT_BODY"})
_WEIGHTS_AT_ONCE = 20_000


class Arrays(NamedTuple):
    points: Floats  # in the object's own space
    polygons: Polygons


def column(collection: Any, name: str, dtype: type, width: int = 1) -> Array:
    values: Array = np.empty(len(collection) * width, dtype)
    collection.foreach_get(name, values)
    return values.reshape(-1, width) if width > 1 else values


def key_points(key: ShapeKey) -> Floats:
    return column(key.points, "co", np.float32, 3)


def _points(mesh: bpy.types.Mesh) -> Floats:
    return column(mesh.attributes["position"].data, "vector", np.float32, 3) if mesh.vertices else np.empty((0, 3))  # type: ignore[attr-defined]


def _polygons(mesh: bpy.types.Mesh) -> Polygons:
    if not mesh.polygons:
        return Polygons(np.empty(0, np.int32), np.empty(0, np.int32))
    corners = column(mesh.attributes[".corner_vert"].data, "value", np.int32)  # type: ignore[attr-defined]
    return Polygons(np.diff(column(mesh.polygons, "loop_start", np.int32), append=len(corners)), corners)


def basis_points(obj: Object) -> Floats:
    if obj.type != "MESH":
        return basis(obj).points
    block = key_block(obj)
    return key_points(block.reference_key) if block else _points(mesh_of(obj))


def basis(obj: Object) -> Arrays:
    """The mesh that keys are written for; of a text or a curve, the mesh that it is drawn as."""
    if obj.type != "MESH":
        with visible([obj]) as (shown,):
            mesh = drawn_mesh(shown)
            return Arrays(_points(mesh), _polygons(mesh))
    check_mesh_size(f"'{obj.name}'", len(mesh_of(obj).vertices), len(mesh_of(obj).polygons))
    return Arrays(basis_points(obj), _polygons(mesh_of(obj)))


def vertex_count(obj: Object) -> int:
    return len(mesh_of(obj).vertices) if obj.type == "MESH" else len(drawn_mesh(obj).vertices)


def fingerprint(obj: Object) -> str:
    mesh = mesh_of(obj) if obj.type == "MESH" else drawn_mesh(obj)
    parts = basis_points(obj) if obj.type == "MESH" else _points(mesh), *_polygons(mesh)
    return hashlib.sha1(b"".join(part.astype("<" + part.dtype.kind + "4").tobytes() for part in parts)).hexdigest()


def same_faces(first: Object, second: Object) -> bool:
    same_size = first.type == second.type == "MESH" and vertex_count(first) == vertex_count(second)
    return same_size and all(map(np.array_equal, _polygons(mesh_of(first)), _polygons(mesh_of(second))))


def same_size(first: Object, second: Object) -> bool:
    """Whether values at the vertices and corners of one fit the other. What is no mesh has neither."""
    sizes = [(len(mesh_of(obj).vertices), len(mesh_of(obj).loops)) for obj in (first, second) if obj.type == "MESH"]
    return len(set(sizes)) <= 1


def world_matrices(objects: Sequence[Object]) -> list[Floats]:
    """(4, 4) each. A hidden object's own matrix is not kept up to date."""
    with ExitStack() as stack:
        shown = [
            obj if obj.visible_get() else stack.enter_context(working_copy(obj, {each.type for each in obj.modifiers}))
            for obj in objects
        ]
        return [np.array(evaluated(obj).matrix_world) for obj in shown]


def world_matrix(obj: Object) -> Floats:
    return world_matrices([obj])[0]


def evaluated(obj: Object) -> Object:
    return obj.evaluated_get(bpy.context.evaluated_depsgraph_get())


def drawn_mesh(obj: Object) -> bpy.types.Mesh:
    return mesh_of(evaluated(obj)) if obj.type == "MESH" else evaluated(obj).to_mesh()


def drawn_points(obj: Object) -> Floats:
    return _points(drawn_mesh(obj))


def shown_points(obj: Object) -> Floats:
    """Where the base mesh's vertices are drawn. Subdivision and Mirror put them first."""
    points, count = drawn_points(obj), vertex_count(obj)
    return points[:count] if len(points) >= count else basis_points(obj)


@contextmanager
def working_copy(obj: Object, without: Container[str], *, keys: bool = True) -> Iterator[Object]:
    """A visible copy with some modifiers off, so that the artist's object is never touched."""
    copy, mesh = obj.copy(), None
    try:
        if copy.override_library:
            copy.make_local(clear_liboverride=True)
        scene().collection.objects.link(copy)
        copy.hide_viewport = False
        if copy.animation_data:
            for driver in [each for each in copy.animation_data.drivers if each.data_path == "hide_viewport"]:
                copy.animation_data.drivers.remove(driver)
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


def _switched_off(obj: Object, without: frozenset[str]) -> frozenset[str]:
    kinds = {modifier.type for modifier in obj.modifiers if modifier.show_viewport}
    if kinds & SIMULATING:
        return frozenset()  # a copy would not show a simulation as it has run so far
    # Triangulate picks other diagonals as the shape moves, which would pass for a renumbering.
    return (without | {"TRIANGULATE"} if kinds & _RENUMBERING else without) & kinds


@contextmanager
def visible(objects: Sequence[Object], without: frozenset[str] = frozenset()) -> Iterator[list[Object]]:
    """Objects that Blender evaluates, as a hidden or excluded one is not. Each reading after a change costs much."""
    with ExitStack() as stack:
        off = [_switched_off(obj, without) for obj in objects]
        yield [
            stack.enter_context(working_copy(obj, kinds)) if kinds or not obj.visible_get() else obj
            for obj, kinds in zip(objects, off, strict=True)
        ]


class Reader:
    """An object at rest and as it stands, on one set of faces: those that its modifiers leave."""

    def __init__(self, obj: Object, without: frozenset[str], count: int, build: Floats | None = None) -> None:
        """`count` is that of its vertices as it is drawn `without` some modifiers. `build` adds to its basis."""
        self.obj, self._without = obj, _switched_off(obj, without)
        own = basis(obj)
        self.base = self.rest = own if build is None else own._replace(points=own.points + build)
        self.rebuilt = count != len(self.base.points)
        # Geometry nodes count as deforming, unless the faces depend on them.
        for nodes in ({"NODES"}, set()) if self.rebuilt else ():
            self._off = DEFORMING | self._without | nodes
            with working_copy(obj, self._off, keys=False) as copy:
                mesh = self._through(copy, self.base.points)
                self.rest = Arrays(_points(mesh), _polygons(mesh))
            if len(self.rest.points) == count:
                break

    @contextmanager
    def posed(self) -> Iterator[Object]:
        with visible([self.obj], self._without) as (shown,):
            yield shown

    def points_of(self, shown: Object) -> Floats:
        return self._checked(drawn_mesh(shown), None)

    def shaped(self, points: Floats) -> Floats:
        """Other positions of the base mesh, through the modifiers that the rest shape went through."""
        if not self.rebuilt:
            return points
        with working_copy(self.obj, self._off, keys=False) as copy:
            return self._checked(self._through(copy, points), points)

    def check_not_rebuilt(self) -> None:
        if self.obj.type != "MESH":
            raise SrnfError(f"'{self.obj.name}' is not a mesh. Use Object > Convert > Mesh.")
        if self.rebuilt:
            modifier = self._first(lambda last: len(self._up_to(last, None).points) != len(self.base.points))
            raise SrnfError(
                f"'{self.obj.name}' has {described(modifier)}, which changes its vertex count. "
                f"{how_to_apply(self.obj, modifier)}"
            )

    @staticmethod
    def _through(copy: Object, points: Floats) -> bpy.types.Mesh:
        mesh_of(copy).vertices.foreach_set("co", points.astype(np.float32).ravel())
        mesh_of(copy).update()
        return drawn_mesh(copy)

    def _checked(self, mesh: bpy.types.Mesh, keyed: Floats | None) -> Floats:
        points = _points(mesh)
        renumbers = self.rebuilt and any(each.type in _RENUMBERING for each in self._stack())
        if len(points) != len(self.rest.points) or (
            renumbers and not np.array_equal(_polygons(mesh)[1], self.rest.polygons[1])
        ):
            raise SrnfError(self._why_it_differs(keyed))
        return points

    def _stack(self) -> list[Modifier]:
        return [each for each in self.obj.modifiers if each.show_viewport and each.type not in self._without]

    def _first(self, is_at_fault: Callable[[Modifier], bool]) -> Modifier:
        suspects = [each for each in self._stack() if each.type not in DEFORMING] or list(self.obj.modifiers)
        return next(filter(is_at_fault, suspects), suspects[-1])

    def _up_to(self, last: Modifier, points: Floats | None) -> Arrays:
        """Through the top of the stack: as it stands, or from these points with nothing that deforms."""
        with working_copy(
            self.obj, self._without | (frozenset() if points is None else DEFORMING), keys=points is None
        ) as copy:
            for modifier in copy.modifiers[self.obj.modifiers.find(last.name) + 1 :]:
                modifier.show_viewport = False
            mesh = drawn_mesh(copy) if points is None else self._through(copy, points)
            return Arrays(_points(mesh), _polygons(mesh))

    def _why_it_differs(self, keyed: Floats | None) -> str:
        def differs(last: Modifier) -> bool:
            now, at_rest = self._up_to(last, keyed), self._up_to(last, self.base.points)
            return len(now.points) != len(at_rest.points) or not np.array_equal(now.polygons[1], at_rest.polygons[1])

        modifier, stack = self._first(differs), self._stack()
        above = next((each for each in stack[: stack.index(modifier)] if each.type in DEFORMING), None)
        if keyed is None and above and not key_block(self.obj):
            remedy = f"Move it above '{above.name}' in the stack, or turn it off in the viewport."
        else:
            remedy = "Turn it off in the viewport for the job."
        when = "in this pose" if keyed is None else "under a shape key"
        return f"'{self.obj.name}' has other vertices {when} than at rest, because of {described(modifier)}. {remedy}"


def memberships(mesh: bpy.types.Mesh) -> Generator[None, None, Floats]:
    """(k, 3) rows of a vertex, a group and a weight. Yields now and then, since Blender gives them one at a time."""
    rows: list[tuple[int, int, float]] = []
    for number, vertex in enumerate(mesh.vertices):
        rows += [(number, member.group, member.weight) for member in vertex.groups]
        if number % _WEIGHTS_AT_ONCE == _WEIGHTS_AT_ONCE - 1:
            yield
    return np.array(rows, float).reshape(-1, 3)


def group_weights(obj: Object, name: str) -> Generator[None, None, Floats]:
    """All zero if it has no such group."""
    weights = np.zeros(vertex_count(obj), np.float32)
    if name in obj.vertex_groups:
        rows = yield from memberships(mesh_of(obj))
        rows = rows[rows[:, 1] == obj.vertex_groups.find(name)]
        weights[rows[:, 0].astype(int)] = rows[:, 2]
    return weights


def key_moves(obj: Object, key: ShapeKey) -> Generator[None, None, Floats]:
    """What one key adds at 1, as Blender mixes it."""
    block = cast(Key, key.id_data)
    offsets = key_points(key) - key_points(key.relative_key if block.use_relative else block.reference_key)
    if key.vertex_group in obj.vertex_groups:
        offsets *= (yield from group_weights(obj, key.vertex_group))[:, None]
    return offsets
