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
from ..curves import drivers_of
from ..objects import describe_modifier, how_to_apply, key_block, mesh_of, scene

SUBDIVIDING = frozenset({"SUBSURF", "MULTIRES"})
DEFORMING = frozenset(
    "ARMATURE CAST CLOTH CORRECTIVE_SMOOTH CURVE DISPLACE HOOK LAPLACIANDEFORM LAPLACIANSMOOTH LATTICE MESH_CACHE "
    "MESH_DEFORM MESH_SEQUENCE_CACHE SHRINKWRAP SIMPLE_DEFORM SMOOTH SOFT_BODY SURFACE_DEFORM WARP WAVE".split()
)
_RENUMBERING = frozenset({"BOOLEAN", "DECIMATE", "NODES", "REMESH", "WELD"})
SIMULATING = frozenset({"CLOTH", "SOFT_BODY"})
_WEIGHTS_AT_ONCE = 20_000  # vertices between two yields


class Arrays(NamedTuple):
    """A mesh's vertices and faces."""

    points: Floats  # (n, 3), in the object's local space
    polygons: Polygons


def read_property(collection: Any, name: str, dtype: type, width: int = 1) -> Array:
    """Read one property of all a collection's items, as (n,) or (n, width)."""
    values: Array = np.empty(len(collection) * width, dtype)
    collection.foreach_get(name, values)
    return values.reshape(-1, width) if width > 1 else values


def key_points(key: ShapeKey) -> Floats:
    """Return a shape key's (n, 3) local positions."""
    return read_property(key.points, "co", np.float32, 3)


def _points(mesh: bpy.types.Mesh) -> Floats:
    if not mesh.vertices:
        return np.empty((0, 3))
    return read_property(mesh.attributes["position"].data, "vector", np.float32, 3)  # type: ignore[attr-defined]


def _polygons(mesh: bpy.types.Mesh) -> Polygons:
    if not mesh.polygons:
        return Polygons(np.empty(0, np.int32), np.empty(0, np.int32))
    corners = read_property(mesh.attributes[".corner_vert"].data, "value", np.int32)  # type: ignore[attr-defined]
    return Polygons(np.diff(read_property(mesh.polygons, "loop_start", np.int32), append=len(corners)), corners)


def _arrays(mesh: bpy.types.Mesh) -> Arrays:
    return Arrays(_points(mesh), _polygons(mesh))


def basis_points(obj: Object) -> Floats:
    """Return the (n, 3) local positions of `basis`, without reading its faces."""
    if obj.type != "MESH":
        return basis(obj).points
    block = key_block(obj)
    return key_points(block.reference_key) if block else _points(mesh_of(obj))


def basis(obj: Object) -> Arrays:
    """Read the mesh that keys are written for, or the mesh that a text or a curve is drawn as."""
    if obj.type != "MESH":
        with visible([obj]) as (shown,):
            return _arrays(evaluated_mesh(shown))
    check_mesh_size(f"'{obj.name}'", len(mesh_of(obj).vertices), len(mesh_of(obj).polygons))
    return Arrays(basis_points(obj), _polygons(mesh_of(obj)))


def vertex_count(obj: Object) -> int:
    """Count the vertices of the object's basis."""
    return len(mesh_of(obj).vertices) if obj.type == "MESH" else len(evaluated_mesh(obj).vertices)


def fingerprint(obj: Object) -> str:
    """Hash the positions and faces of the object's basis, alike on every platform."""
    mesh = mesh_of(obj) if obj.type == "MESH" else evaluated_mesh(obj)
    points = basis_points(obj) if obj.type == "MESH" else _points(mesh)
    little_endian = (array.astype(f"<{array.dtype.kind}4").tobytes() for array in (points, *_polygons(mesh)))
    return hashlib.sha1(b"".join(little_endian)).hexdigest()


def same_faces(first: Object, second: Object) -> bool:
    """Return whether both are meshes with the same vertex count and faces."""
    same_count = first.type == second.type == "MESH" and vertex_count(first) == vertex_count(second)
    return same_count and all(map(np.array_equal, _polygons(mesh_of(first)), _polygons(mesh_of(second))))


def same_size(first: Object, second: Object) -> bool:
    """Return whether values at the vertices and corners of one fit the other. What is no mesh has neither."""
    sizes = [(len(mesh_of(obj).vertices), len(mesh_of(obj).loops)) for obj in (first, second) if obj.type == "MESH"]
    return len(set(sizes)) <= 1


def world_matrices(objects: Sequence[Object]) -> list[Floats]:
    """Return each object's (4, 4) world transform. A hidden one's is not kept up to date, so a copy is asked."""
    with ExitStack() as stack:
        shown = [
            obj if obj.visible_get() else stack.enter_context(working_copy(obj, modifier_types(obj))) for obj in objects
        ]
        return [np.array(evaluated(obj).matrix_world) for obj in shown]


def modifier_types(obj: Object) -> set[str]:
    """Return the types of all the object's modifiers."""
    return {modifier.type for modifier in obj.modifiers}


def world_matrix(obj: Object) -> Floats:
    """Return the object's (4, 4) world transform, even if it is hidden."""
    return world_matrices([obj])[0]


def evaluated(obj: Object) -> Object:
    """Return the object with its animation, constraints and modifiers applied."""
    return obj.evaluated_get(bpy.context.evaluated_depsgraph_get())


def evaluated_mesh(obj: Object) -> bpy.types.Mesh:
    """Return the object's evaluated mesh, which lasts only until the next update."""
    return mesh_of(evaluated(obj)) if obj.type == "MESH" else evaluated(obj).to_mesh()


def evaluated_points(obj: Object) -> Floats:
    """Return the (n, 3) local positions of the evaluated mesh."""
    return _points(evaluated_mesh(obj))


def shown_points(obj: Object) -> Floats:
    """Return the (n, 3) local positions at which the basis is drawn. Subdivision and Mirror put it first."""
    points = evaluated_points(obj)
    count = vertex_count(obj)
    return points[:count] if len(points) >= count else basis_points(obj)


@contextmanager
def working_copy(obj: Object, without: Container[str], *, keys: bool = True) -> Iterator[Object]:
    """Give a temporary visible copy with some types of modifier off, so that the artist's object is never touched."""
    copy = obj.copy()
    mesh = None
    try:
        if copy.override_library:
            copy.make_local(clear_liboverride=True)
        scene().collection.objects.link(copy)
        copy.hide_viewport = False
        for driver in drivers_of(copy):
            if driver.data_path == "hide_viewport":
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


def _types_to_disable(obj: Object, without: frozenset[str]) -> frozenset[str]:
    types = {modifier.type for modifier in obj.modifiers if modifier.show_viewport}
    if types & SIMULATING:
        return frozenset()  # a copy would not show a simulation as it has run so far
    # Triangulate picks other diagonals as the shape moves, which would pass for a renumbering.
    return (without | {"TRIANGULATE"} if types & _RENUMBERING else without) & types


@contextmanager
def visible(objects: Sequence[Object], without: frozenset[str] = frozenset()) -> Iterator[list[Object]]:
    """Give objects that Blender evaluates, as a hidden or excluded one is not. Each reading after a change is slow."""
    with ExitStack() as stack:
        disabled = [_types_to_disable(obj, without) for obj in objects]
        yield [
            stack.enter_context(working_copy(obj, types)) if types or not obj.visible_get() else obj
            for obj, types in zip(objects, disabled, strict=True)
        ]


def set_points(copy: Object, points: Floats) -> None:
    """Move the vertices of a working copy without keys to (n, 3) local positions."""
    mesh_of(copy).vertices.foreach_set("co", points.astype(np.float32).ravel())
    mesh_of(copy).update()


def _evaluate_at(copy: Object, points: Floats) -> bpy.types.Mesh:
    set_points(copy, points)
    return evaluated_mesh(copy)


class Reader:
    """An object at rest and as it stands, on one set of faces: those that its modifiers leave."""

    def __init__(self, obj: Object, without: frozenset[str], count: int, build: Floats | None = None) -> None:
        """`count` is that of its vertices as it is drawn `without` some modifiers. `build` adds to its basis."""
        self.obj = obj
        self._without = _types_to_disable(obj, without)
        self.base = basis(obj)  # before the modifiers
        if build is not None:
            self.base = self.base._replace(points=self.base.points + build)
        self.rest = self.base  # after the modifiers that do not deform
        self.rebuilt = count != len(self.base.points)
        if self.rebuilt:
            # Geometry nodes count as deforming, unless the faces depend on them.
            self._read_rest(DEFORMING | self._without | {"NODES"})
            if len(self.rest.points) != count:
                self._read_rest(DEFORMING | self._without)

    def _read_rest(self, disabled: frozenset[str]) -> None:
        self._disabled_at_rest = disabled
        with working_copy(self.obj, disabled, keys=False) as copy:
            self.rest = _arrays(_evaluate_at(copy, self.base.points))

    def rest_mesh(self) -> bpy.types.Mesh:
        """Return a new mesh with the faces and the layers of the rest shape."""
        if self.obj.type == "MESH" and not self.rebuilt:
            return cast(bpy.types.Mesh, mesh_of(self.obj).copy())
        disabled = self._disabled_at_rest if self.rebuilt else frozenset()
        with working_copy(self.obj, disabled, keys=self.obj.type != "MESH") as copy:
            if self.obj.type == "MESH":
                set_points(copy, self.base.points)
            graph = bpy.context.evaluated_depsgraph_get()
            return bpy.data.meshes.new_from_object(evaluated(copy), preserve_all_data_layers=True, depsgraph=graph)

    @contextmanager
    def posed(self) -> Iterator[Object]:
        """Give the object, or a visible copy of it, as it stands."""
        with visible([self.obj], self._without) as (shown,):
            yield shown

    def points_of(self, shown: Object) -> Floats:
        """Return the (n, 3) local positions of what `posed` gave, which must have the rest shape's vertices."""
        return self._checked_points(evaluated_mesh(shown), None)

    def shaped(self, points: Floats) -> Floats:
        """Put other (n, 3) positions of the base mesh through the modifiers that the rest shape went through."""
        if not self.rebuilt:
            return points
        with working_copy(self.obj, self._disabled_at_rest, keys=False) as copy:
            return self._checked_points(_evaluate_at(copy, points), points)

    def check_not_rebuilt(self) -> None:
        """Refuse what is no mesh, or has a modifier that changes its vertex count."""
        if self.obj.type != "MESH":
            raise SrnfError(f"'{self.obj.name}' is not a mesh. Use Object > Convert > Mesh.")
        if self.rebuilt:
            modifier = self._find_culprit(
                lambda last: len(self._evaluate_up_to(last, None).points) != len(self.base.points)
            )
            raise SrnfError(
                f"'{self.obj.name}' has {describe_modifier(modifier)}, which changes its vertex count. "
                f"{how_to_apply(self.obj, modifier)}"
            )

    def _checked_points(self, mesh: bpy.types.Mesh, base_points: Floats | None) -> Floats:
        points = _points(mesh)
        may_renumber = self.rebuilt and any(modifier.type in _RENUMBERING for modifier in self._stack())
        is_renumbered = may_renumber and not np.array_equal(_polygons(mesh).corners, self.rest.polygons.corners)
        if len(points) != len(self.rest.points) or is_renumbered:
            raise SrnfError(self._explain_mismatch(base_points))
        return points

    def _stack(self) -> list[Modifier]:
        return [
            modifier for modifier in self.obj.modifiers if modifier.show_viewport and modifier.type not in self._without
        ]

    def _find_culprit(self, is_at_fault: Callable[[Modifier], bool]) -> Modifier:
        suspects = [modifier for modifier in self._stack() if modifier.type not in DEFORMING] or list(
            self.obj.modifiers
        )
        return next(filter(is_at_fault, suspects), suspects[-1])

    def _evaluate_up_to(self, last: Modifier, points: Floats | None) -> Arrays:
        """Evaluate the top of the stack: as it stands, or from these points with nothing that deforms."""
        disabled = self._without if points is None else self._without | DEFORMING
        with working_copy(self.obj, disabled, keys=points is None) as copy:
            for modifier in copy.modifiers[self.obj.modifiers.find(last.name) + 1 :]:
                modifier.show_viewport = False
            return _arrays(evaluated_mesh(copy) if points is None else _evaluate_at(copy, points))

    def _explain_mismatch(self, base_points: Floats | None) -> str:
        def differs(last: Modifier) -> bool:
            now, rest = self._evaluate_up_to(last, base_points), self._evaluate_up_to(last, self.base.points)
            return len(now.points) != len(rest.points) or not np.array_equal(
                now.polygons.corners, rest.polygons.corners
            )

        modifier = self._find_culprit(differs)
        stack = self._stack()
        above = next((earlier for earlier in stack[: stack.index(modifier)] if earlier.type in DEFORMING), None)
        if base_points is None and above and not key_block(self.obj):
            remedy = f"Move it above '{above.name}' in the stack, or turn it off in the viewport."
        else:
            remedy = "Turn it off in the viewport for the job."
        when = "in this pose" if base_points is None else "under a shape key"
        cause = describe_modifier(modifier)
        return f"'{self.obj.name}' has other vertices {when} than at rest, because of {cause}. {remedy}"


def read_vertex_weights(mesh: bpy.types.Mesh) -> Generator[None, None, Floats]:
    """Return (k, 3) rows of a vertex, a group and a weight. It yields now and then, since reading them is slow."""
    rows: list[tuple[int, int, float]] = []
    for index, vertex in enumerate(mesh.vertices):
        rows += [(index, member.group, member.weight) for member in vertex.groups]
        if index % _WEIGHTS_AT_ONCE == _WEIGHTS_AT_ONCE - 1:
            yield
    return np.array(rows, float).reshape(-1, 3)


def group_weights(obj: Object, name: str) -> Generator[None, None, Floats]:
    """Return a vertex group's (n,) weights, which are all zero if the object has no such group."""
    weights = np.zeros(vertex_count(obj), np.float32)
    if name in obj.vertex_groups:
        rows = yield from read_vertex_weights(mesh_of(obj))
        rows = rows[rows[:, 1] == obj.vertex_groups.find(name)]
        weights[rows[:, 0].astype(int)] = rows[:, 2]
    return weights


def shape_key_offsets(obj: Object, key: ShapeKey) -> Generator[None, None, Floats]:
    """Return the (n, 3) local offsets that one key adds at 1, as Blender mixes it."""
    block = cast(Key, key.id_data)
    offsets = key_points(key) - key_points(key.relative_key if block.use_relative else block.reference_key)
    if key.vertex_group in obj.vertex_groups:
        offsets *= (yield from group_weights(obj, key.vertex_group))[:, None]
    return offsets
