"""The user's mesh, checked and never changed."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import ArrayLike

from .._limits import MAX_COORDINATE, check_mesh_size
from .._types import Floats, Ints
from ..errors import SrnfError
from .polygons import Polygons, triangulate


class Mesh:
    """Vertices (n, 3) and triangles (m, 3), copied and read-only.

    `faces` may also hold quads, or lists of any length, which are cut into triangles.
    `name` appears in messages.
    """

    def __init__(self, vertices: ArrayLike, faces: ArrayLike | Polygons, *, name: str = "") -> None:
        self.name = name
        check_mesh_size(
            self._label, _length(vertices), len(faces.sizes) if isinstance(faces, Polygons) else _length(faces)
        )
        self.vertices: Floats = checked_points(vertices, self._label)
        self._polygons = _checked_polygons(faces, len(self.vertices), self._label)
        self.faces: Ints = triangulate(self.vertices, self._polygons)
        self.vertices.flags.writeable = self.faces.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Mesh {self.name!r}: {len(self.vertices)} vertices, {len(self.faces)} triangles>"

    @property
    def _label(self) -> str:
        return f"'{self.name}'" if self.name else "The mesh"

    def _moved(self, vertices: Floats) -> Mesh:
        """The same faces on other positions."""
        moved = copy.copy(self)
        moved.vertices = vertices
        return moved

    def _shares_faces(self, other: Mesh) -> bool:
        if len(self.vertices) != len(other.vertices):
            return False
        return np.array_equal(self.faces, other.faces) or all(map(np.array_equal, self._polygons, other._polygons))


def checked_mesh(mesh: object, role: str) -> Mesh:
    """`mesh`, named after its role in the job if it has no name."""
    if not isinstance(mesh, Mesh):
        raise SrnfError(f"'{role}' is a {type(mesh).__name__}, not a Mesh. Use Mesh(vertices, faces) or load(path).")
    if not mesh.name:
        mesh = copy.copy(mesh)
        mesh.name = role
    return mesh


def numbers(values: ArrayLike, label: str) -> Floats:
    """A finite float copy of `values`."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        with np.errstate(invalid="ignore"):
            array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise SrnfError(f"{label} is not a regular array of real numbers. Pass one.") from error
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
