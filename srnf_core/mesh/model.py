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
    """A triangle mesh, whose arrays are copied and read-only.

    Parameters
    ----------
    vertices : (n, 3) positions, in any unit.
    faces : (m, 3) vertex indices from 0. Quads, or lists of any length, are cut into triangles.
    name : what messages call the mesh.

    Attributes
    ----------
    vertices : (n, 3) positions, in the given order.
    faces : (triangles, 3) vertex indices, in the order of the given faces.
    name : the given name.

    Raises
    ------
    SrnfError
        If the arrays are empty, too large, of the wrong shape or not finite, or if an index is out of range.
    """

    _source_file: tuple[bytes, Path] | None = None
    _space: Space = ""

    def __init__(self, vertices: ArrayLike, faces: ArrayLike | Polygons, *, name: str = "") -> None:
        self.name = name
        label = label_of(self)
        face_count = len(faces.sizes) if isinstance(faces, Polygons) else _length_or_zero(faces)
        check_mesh_size(label, _length_or_zero(vertices), face_count)
        self.vertices: Floats = checked_points(vertices, label)
        self._polygons = _checked_polygons(faces, len(self.vertices), label)
        self.faces: Ints = triangulate(self.vertices, self._polygons)
        self.vertices.flags.writeable = False
        self.faces.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Mesh {self.name!r}: {len(self.vertices)} vertices, {len(self.faces)} triangles>"


def label_of(mesh: Mesh) -> str:
    """Return the words for the mesh at the start of a message."""
    return f"'{mesh.name}'" if mesh.name else "The mesh"


def polygons_of(mesh: Mesh) -> Polygons:
    """Return the faces as they were given, before they were cut into triangles."""
    return mesh._polygons


def attach_source_file(mesh: Mesh, contents: bytes, path: Path) -> Mesh:
    """Attach the file that holds a mesh's UVs, colours or other data, so that saving can keep them.

    Parameters
    ----------
    mesh : the mesh, which is changed.
    contents : the bytes of the file.
    path : where the file is.

    Returns
    -------
    mesh : the same object.
    """
    mesh._source_file = (contents, path)
    return mesh


def source_file_of(mesh: Mesh) -> tuple[bytes, Path] | None:
    """Return the contents and the path of the attached file, or None if there is none."""
    return mesh._source_file


def set_space(mesh: Mesh, space: Space) -> Mesh:
    """Set the mesh's medical coordinate system without moving it, and return the same object."""
    mesh._space = space
    return mesh


def space_of(mesh: Mesh) -> Space:
    """Return the mesh's medical coordinate system, which is empty if its file named none."""
    return mesh._space


def convert_space(points: Floats, from_space: Space, to_space: Space) -> Floats:
    """Convert points between the medical coordinate systems.

    Parameters
    ----------
    points : (n, 3) positions.
    from_space, to_space : the two systems. If either is empty, nothing changes.

    Returns
    -------
    points : (n, 3) positions in `to_space`.
    """
    if from_space and to_space and from_space != to_space:
        return points * [-1, -1, 1]
    return points


def mesh_from_template(template: Mesh, vertices: Floats, name: str) -> Mesh:
    """Make a new shape on a template's faces.

    Parameters
    ----------
    template : gives the polygons and the coordinate system, and none of its file's other data.
    vertices : (n, 3) positions.
    name : what messages call the new mesh.

    Returns
    -------
    mesh : checked, and cut into triangles anew.
    """
    return set_space(Mesh(vertices, polygons_of(template), name=name), space_of(template))


def with_vertices(mesh: Mesh, vertices: Floats) -> Mesh:
    """Return a shallow copy with the same triangles on other (n, 3) positions, which are not checked."""
    moved = copy.copy(mesh)
    moved.vertices = vertices
    return moved


def mirror_image(mesh: Mesh) -> Mesh:
    """Reflect a mesh across x. Vertices and faces keep their indices, so it is inside out until it is repaired."""
    return with_vertices(mesh, mesh.vertices * [-1, 1, 1])


def share_faces(first: Mesh, second: Mesh) -> bool:
    """Tell whether two meshes have as many vertices, and the same triangles or the same polygons."""
    if len(first.vertices) != len(second.vertices):
        return False
    if np.array_equal(first.faces, second.faces):
        return True
    return all(map(np.array_equal, polygons_of(first), polygons_of(second)))


def checked_mesh(mesh: object, role: str) -> Mesh:
    """Refuse anything but a Mesh, and return it, named after its role in the job if it has no name."""
    if not isinstance(mesh, Mesh):
        raise SrnfError(f"'{role}' is a {type(mesh).__name__}, not a Mesh. Use Mesh(vertices, faces) or load(path).")
    if not mesh.name:
        mesh = copy.copy(mesh)
        mesh.name = role
    return mesh


def checked_floats(values: ArrayLike, label: str, *, copy: bool = True) -> Floats:
    """Convert a user's values to finite floats, or refuse them.

    Parameters
    ----------
    values : an array or nested lists, of any shape.
    label : the words for them at the start of a message.
    copy : if false, the result may share the caller's memory, and is read-only.

    Returns
    -------
    array : of the same shape, in double precision.
    """
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        with np.errstate(invalid="ignore"):
            array = np.array(values, dtype=float) if copy else np.asarray(values, dtype=float).view()
    except (TypeError, ValueError, OverflowError) as error:
        raise SrnfError(f"{label} is not a regular array of real numbers. Pass one.") from error
    array.flags.writeable = copy
    invalid = ~(np.abs(array) < MAX_COORDINATE)
    if invalid.any():
        row = np.argwhere(np.atleast_1d(invalid))[0, 0]
        raise SrnfError(f"{label} has a NaN or infinite value, first at number {row}. Fix or remove it.")
    return array


def checked_points(values: ArrayLike, label: str) -> Floats:
    """Copy a user's values into (n, 3) finite floats, or refuse them in a message that starts with `label`."""
    points = checked_floats(values, label)
    if points.size == 0:
        raise SrnfError(f"{label} is empty. Use a mesh with vertices and faces.")
    if points.ndim != 2 or points.shape[1] != 3:
        raise SrnfError(f"{label} has vertices of shape {points.shape}. Pass an (n, 3) array.")
    return points


def _length_or_zero(values: object) -> int:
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
    has_fractions = corners.dtype.kind == "f" and (corners != np.floor(corners)).any()
    if corners.dtype.kind not in "iuf" or has_fractions:
        raise SrnfError(f"{label} has faces that are not whole numbers. Pass vertex numbers.")
    out_of_range = (corners < 0) | (corners >= vertex_count)
    if out_of_range.any():
        raise SrnfError(
            f"{label} has a face index out of range: {corners[out_of_range][0]}, where its vertices "
            f"count from 0 to {vertex_count - 1}. Fix the faces or export the mesh again."
        )
    check_mesh_size(label, vertex_count, int((sizes - 2).sum()))
    return Polygons(sizes, corners.astype(np.int64))


def polygon_normals(mesh: Mesh) -> Floats:
    """Return the (polygons, 3) normals, each as long as its polygon's area."""
    triangle_counts = polygons_of(mesh).sizes - 2
    first_triangles = np.cumsum(triangle_counts) - triangle_counts
    return np.add.reduceat(area_normals(mesh.vertices, mesh.faces), first_triangles)
