"""Wavefront OBJ."""

import re
from itertools import islice

import numpy as np

from ...geometry.measures import sum_rows_by_label, unit
from ...mesh.model import Mesh, polygon_normals, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats, Ints
from .text import (
    all_lines,
    data_lines,
    decode_keywords,
    encode_lines,
    format_points,
    parse_points,
    space_note,
    split_words,
)


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    """Read the (n, 3) vertices and the polygons."""
    vertex_rows: list[str] = []
    sizes = []
    corners = []
    vertices_before_face = []
    for line in data_lines(data):
        if not line[1:2].isspace():
            continue
        if line[0] in "vV":
            vertex_rows.append(line[2:])
        elif line[0] in "fF":
            face = [int(corner.partition("/")[0]) for corner in line[2:].split()]
            corners += face
            sizes.append(len(face))
            vertices_before_face.append(len(vertex_rows))
    check_mesh_size(label, len(vertex_rows), len(sizes))
    face_sizes = np.array(sizes, np.int64)
    indices = np.array(corners, np.int64)
    # A negative index counts back from the last vertex read so far.
    vertices_before_corner = np.repeat(np.array(vertices_before_face, np.int64), face_sizes)
    indices = np.where(indices < 0, indices + vertices_before_corner, indices - 1)
    return parse_points(vertex_rows), Polygons(face_sizes, indices)


def write(mesh: Mesh) -> bytes:
    """Write the mesh's vertices and polygons."""
    lines = []
    if note := space_note(mesh):
        lines.append(f"# {note}")
    lines += format_points(mesh.vertices, "v ")
    for polygon in polygons_of(mesh).rows():
        lines.append("f " + " ".join(str(corner + 1) for corner in polygon))
    return encode_lines(lines)


def has_extra_data(data: bytes) -> bool:
    """Tell whether the file has UVs, normals, materials, groups, lines or vertex colours."""
    return bool(re.search(r"(?im)^\s*(vt|vn|usemtl|mtllib|g|o|l)\s|^\s*v(\s+[-+.\d]\S*){6}", decode_keywords(data)))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions and normals."""
    lines = all_lines(original)
    keywords = [_keyword(line) for line in lines]
    new_positions = iter(format_points(mesh.vertices, "v "))
    for index, keyword in enumerate(keywords):
        if keyword == "v":
            colour = split_words(lines[index])[4:]
            lines[index] = " ".join([next(new_positions), *colour])
    if "vn" in keywords:
        _replace_normals(lines, keywords, mesh)
    return encode_lines(lines)


def _keyword(line: str) -> str:
    words = split_words(line)
    return words[0].lower() if words else ""


def _replace_normals(lines: list[str], keywords: list[str], mesh: Mesh) -> None:
    """Put new `vn` lines in place of the old ones, and point the faces' corners at them."""
    face_lines = [index for index, keyword in enumerate(keywords) if keyword == "f"]
    face_sizes = []
    corners = []  # the texts of each one's vertex, UV and normal
    for index in face_lines:
        words = split_words(lines[index])[1:]
        face_sizes.append(len(words))
        corners += [[*word.split("/"), "", ""][:3] for word in words]

    old_indices = np.array([int(normal or 0) for _, _, normal in corners])
    normals_before_line = np.cumsum(np.array(keywords) == "vn")
    normals_before_corner = np.repeat(normals_before_line[face_lines], face_sizes)
    old_indices = np.where(old_indices < 0, old_indices + normals_before_corner + 1, old_indices)
    normals, new_indices = _corner_normals(mesh, old_indices)

    new_corners = (f"{vertex}/{uv}/{normal + 1}" for (vertex, uv, _), normal in zip(corners, new_indices, strict=True))
    for index, size in zip(face_lines, face_sizes, strict=True):
        lines[index] = " ".join(["f", *islice(new_corners, size)])
    first = min(keywords.index("vn"), *face_lines)
    later_lines = [line for line, keyword in zip(lines[first:], keywords[first:], strict=True) if keyword != "vn"]
    lines[first:] = [*format_points(normals, "vn "), *later_lines]


def _corner_normals(mesh: Mesh, old_indices: Ints) -> tuple[Floats, list[int]]:
    """Return new normals, and each corner's index into them.

    The corners at a vertex that shared a normal still do, so hard edges stay hard.
    """
    sizes, corners = polygons_of(mesh)
    _, indices = np.unique(np.column_stack([corners, old_indices]), axis=0, return_inverse=True)
    indices = indices.ravel()
    face_normals = np.repeat(polygon_normals(mesh), sizes, axis=0)
    return unit(sum_rows_by_label(indices, face_normals, indices.max() + 1)), indices.tolist()
