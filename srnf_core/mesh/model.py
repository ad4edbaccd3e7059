"""The user's mesh, checked and never changed."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..geometry.measures import area_normals
from ..support.errors import SrnfError
from ..support.limits import MAX_COORDINATE, check_mesh_size
from ..support.public import public
from ..support.types import Floats, Ints
from .polygons import Polygons, triangulate

Space = Literal["", "RAS", "LPS"]  # the medical coordinate system, where a file names it


@public
class Mesh:
    """Vertices (n, 3) and triangles (m, 3), copied and read-only.

    `faces` may also hold quads, or lists of any length, which are cut into triangles.
    `name` appears in messages.
    """

    _dressing: tuple[bytes, Path] | None = None
    _space: Space = ""

    def __init__(self, vertices: ArrayLike, faces: ArrayLike | Polygons, *, name: str = "") -> None:
        self.name = name
        check_mesh_size(
            label_of(self), _length(vertices), len(faces.sizes) if isinstance(faces, Polygons) else _length(faces)
        )
        self.vertices: Floats = checked_points(vertices, label_of(self))
        self._polygons = _checked_polygons(faces, len(self.vertices), label_of(self))
        self.faces: Ints = triangulate(self.vertices, self._polygons)
        self.vertices.flags.writeable = self.faces.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Mesh {self.name!r}: {len(self.vertices)} vertices, {len(self.faces)} triangles>"


def label_of(mesh: Mesh) -> str:
    return f"'{mesh.name}'" if mesh.name else "The mesh"


def polygons_of(mesh: Mesh) -> Polygons:
    return mesh._polygons


def dressed(mesh: Mesh, file: bytes, path: Path) -> Mesh:
    """With the file that holds its UVs, colours or other data."""
    mesh._dressing = file, path
    return mesh


def dressing_of(mesh: Mesh) -> tuple[bytes, Path] | None:
    return mesh._dressing


def in_space(mesh: Mesh, space: Space) -> Mesh:
    mesh._space = space
    return mesh


def space_of(mesh: Mesh) -> Space:
    return mesh._space


def respaced(points: Floats, own: Space, wanted: Space) -> Floats:
    return points * [-1, -1, 1] if own and wanted and own != wanted else points


def made_like(template: Mesh, vertices: Floats, name: str) -> Mesh:
    """A new shape with the template's faces and coordinate system, and none of its file's other data."""
    return in_space(Mesh(vertices, polygons_of(template), name=name), space_of(template))


def with_vertices(mesh: Mesh, vertices: Floats) -> Mesh:
    """The same faces on other positions."""
    moved = copy.copy(mesh)
    moved.vertices = vertices
    return moved


def mirror_image(mesh: Mesh) -> Mesh:
    """Across x. Vertices and faces keep their numbers, so it is inside out until it is repaired."""
    return with_vertices(mesh, mesh.vertices * [-1, 1, 1])


def share_faces(first: Mesh, second: Mesh) -> bool:
    if len(first.vertices) != len(second.vertices):
        return False
    return np.array_equal(first.faces, second.faces) or all(
        map(np.array_equal, polygons_of(first), polygons_of(second))
    )


def checked_mesh(mesh: object, role: str) -> Mesh:
    """`mesh`, named after its role in the job if it has no name."""
    if not isinstance(mesh, Mesh):
        raise SrnfError(f"'{role}' is a {type(mesh).__name__}, not a Mesh. Use Mesh(vertices, faces) or load(path).")
    if not mesh.name:
        mesh = copy.copy(mesh)
        mesh.name = role
    return mesh


def numbers(values: ArrayLike, label: str, *, copy: bool = True) -> Floats:
    """`values` as finite floats. Without `copy` they may be the caller's own, and are read-only."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        with np.errstate(invalid="ignore"):
            array = np.array(values, dtype=float) if copy else np.asarray(values, dtype=float).view()
    except (TypeError, ValueError, OverflowError) as error:
        raise SrnfError(f"{label} is not a regular array of real numbers. Pass one.") from error
    array.flags.writeable = copy
    bad = ~(np.abs(array) < MAX_COORDINATE)
    if bad.any():
        row = np.argwhere(np.atleast_1d(bad))[0, 0]
        raise SrnfError(f"{label} has a NaN or infinite value, first at number {row}. Fix or remove it.")
    return array


def checked_points(values: ArrayLike, label: str) -> Floats:
    points = numbers(values, label)
    if points.size == 0:
        raise SrnfError(f"{label} is empty. Use a mesh with vertices and faces.")
    if points.ndim != 2 or points.shape[1] != 3:
        raise SrnfError(f"{label} has vertices of shape {points.shape}. Pass an (n, 3) array.")
    return points


def _length(values: object) -> int:
    try:
        return len(values)  # type: ignore[arg-type]
    except TypeError:
        return 0


def _checked_polygons(faces: ArrayLike | Polygons, vertex_count: int, label: str) -> Polygons:
    if not isinstance(faces, Polygons):
        try:
            faces = Polygons.from_rows(faces)
        except (TypeError, ValueError) as error:
            raise SrnfError(f"{label} has faces that are not rows of vertex numbers. Pass an (m, 3) array.") from error
    sizes, corners = faces
    if not len(sizes):
        raise SrnfError(f"{label} has no faces. Use a surface, not points or edges alone.")
    if sizes.min() < 3:
        raise SrnfError(f"{label} has a face with fewer than 3 corners (face {sizes.argmin()}). Remove it.")
    if corners.dtype.kind not in "iuf" or (corners.dtype.kind == "f" and (corners != np.floor(corners)).any()):
        raise SrnfError(f"{label} has faces that are not whole numbers. Pass vertex numbers.")
    outside = (corners < 0) | (corners >= vertex_count)
    if outside.any():
        raise SrnfError(
            f"{label} has a face index out of range: {corners[outside][0]}, where its vertices "
            f"count from 0 to {vertex_count - 1}. Fix the faces or export the mesh again."
        )
    check_mesh_size(label, vertex_count, int((sizes - 2).sum()))
    return Polygons(sizes, corners.astype(np.int64))


def polygon_normals(mesh: Mesh) -> Floats:
    """As long as each polygon's area."""
    triangles = polygons_of(mesh).sizes - 2
    return np.add.reduceat(area_normals(mesh.vertices, mesh.faces), np.cumsum(triangles) - triangles)
