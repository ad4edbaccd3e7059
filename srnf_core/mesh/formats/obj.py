"""Wavefront OBJ."""

import re
from collections.abc import Callable

import numpy as np

from ...support.limits import check_mesh_size
from ...support.storage import decode
from ...support.types import Floats
from ..model import Mesh, polygons_of
from ..polygons import Polygons
from .text import encoded, lines_of, point_lines, points_of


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
    return encoded(point_lines(mesh.vertices, "v ") + faces)


def is_dressed(data: bytes) -> bool:
    """Whether it has more than a bare surface."""
    return bool(re.search(r"(?im)^\s*(vt|usemtl|mtllib|g|o)\s|^\s*v(\s+[-+.\d]\S*){6}", decode(data)))


def rewrite(original: bytes, points: Floats, library: Callable[[str], str]) -> bytes:
    """The file with new positions. UVs, colours, groups and materials stay; normals would be stale, and go."""
    lines, moved = [], iter(point_lines(points, "v "))
    for line in lines_of(original):
        keyword, *rest = line.split(None, 1)
        if keyword.lower() == "v":
            line = " ".join([next(moved), *line.split()[4:]])
        elif keyword.lower() == "f":
            line = " ".join("/".join(corner.split("/")[:2]).rstrip("/") for corner in line.split())
        elif keyword == "mtllib" and rest:
            line = f"mtllib {library(rest[0])}"
        lines += [line] * (keyword.lower() != "vn")
    return encoded(lines)
