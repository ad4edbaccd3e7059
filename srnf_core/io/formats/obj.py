"""Wavefront OBJ."""

import re
from itertools import islice

import numpy as np

from ...geometry.measures import sum_rows_by_label, unit
from ...mesh.model import Mesh, polygon_normals, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.storage import decode
from ...support.types import Floats, Ints
from .text import all_lines, encoded, lines_of, point_lines, points_of, space_note, words_of


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    vertices: list[str] = []
    sizes, corners, vertices_before = [], [], []
    for line in lines_of(data):
        if not line[1:2].isspace():
            continue
        if line[0] in "vV":
            vertices.append(line[2:])
        elif line[0] in "fF":
            face = [int(corner.partition("/")[0]) for corner in line[2:].split()]
            corners += face
            sizes.append(len(face))
            vertices_before.append(len(vertices))
    check_mesh_size(label, len(vertices), len(sizes))
    index, size = np.array(corners, np.int64), np.array(sizes, np.int64)
    # A negative index counts back from the last vertex read so far.
    index = np.where(index < 0, index + np.repeat(np.array(vertices_before, np.int64), size), index - 1)
    return points_of(vertices), Polygons(size, index)


def write(mesh: Mesh) -> bytes:
    faces = ["f " + " ".join(str(corner + 1) for corner in row) for row in polygons_of(mesh).rows()]
    return encoded([f"# {space_note(mesh)}"] * bool(space_note(mesh)) + point_lines(mesh.vertices, "v ") + faces)


def is_dressed(data: bytes) -> bool:
    return bool(re.search(r"(?im)^\s*(vt|vn|usemtl|mtllib|g|o|l)\s|^\s*v(\s+[-+.\d]\S*){6}", decode(data)))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    lines, moved = all_lines(original), iter(point_lines(mesh.vertices, "v "))
    keywords = ["".join(words_of(line)[:1]).lower() for line in lines]
    faces = {at: words_of(lines[at])[1:] for at, keyword in enumerate(keywords) if keyword == "f"}
    for at in (at for at, keyword in enumerate(keywords) if keyword == "v"):
        lines[at] = " ".join([next(moved), *words_of(lines[at])[4:]])
    if "vn" in keywords:
        corners = [[*corner.split("/"), "", ""][:3] for face in faces.values() for corner in face]
        stored = np.array([int(corner[2] or 0) for corner in corners])
        before = np.repeat(np.cumsum(np.array(keywords) == "vn")[list(faces)], list(map(len, faces.values())))
        normals, numbers = _normals(mesh, np.where(stored < 0, stored + before + 1, stored))
        written = (f"{vertex}/{uv}/{number + 1}" for (vertex, uv, _), number in zip(corners, numbers, strict=True))
        for at, face in faces.items():
            lines[at] = " ".join(["f", *islice(written, len(face))])
        first = min(keywords.index("vn"), *faces)
        rest = (line for line, keyword in zip(lines[first:], keywords[first:], strict=True) if keyword != "vn")
        lines[first:] = [*point_lines(normals, "vn "), *rest]
    return encoded(lines)


def _normals(mesh: Mesh, stored: Ints) -> tuple[Floats, list[int]]:
    """New normals, and each corner's. The corners at a vertex that shared one still do, so hard edges stay hard."""
    sizes, corners = polygons_of(mesh)
    numbers = np.unique(np.column_stack([corners, stored]), axis=0, return_inverse=True)[1].ravel()
    return unit(
        sum_rows_by_label(numbers, np.repeat(polygon_normals(mesh), sizes, axis=0), numbers.max() + 1)
    ), numbers.tolist()
