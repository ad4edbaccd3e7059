"""Object File Format, with its colour and normal variants."""

import re

from ...support.limits import check_mesh_size
from ...support.types import Floats
from ..model import Mesh, polygons_of
from ..polygons import Polygons
from .text import encoded, lines_of, point_lines, points_of


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    lines = lines_of(data)
    # Some tools put the counts on the keyword's line.
    counts = re.sub(r"(?i)^(ST)?C?N?OFF", "", lines.pop(0)).split() or lines.pop(0).split()
    vertex_count, face_count = int(counts[0]), int(counts[1])
    check_mesh_size(label, vertex_count, face_count)
    if min(vertex_count, face_count) < 0 or len(lines) < vertex_count + face_count:
        raise ValueError("it has fewer lines than its header says")
    faces = []
    for line in lines[vertex_count : vertex_count + face_count]:
        size, *words = line.split()
        if not 0 <= int(size) <= len(words):
            raise ValueError("a face has fewer corners than it says")
        faces.append([int(word) for word in words[: int(size)]])
    return points_of(lines[:vertex_count]), Polygons.from_rows(faces)


def write(mesh: Mesh) -> bytes:
    faces = [" ".join(map(str, [len(row), *row])) for row in polygons_of(mesh).rows()]
    return encoded(["OFF", f"{len(mesh.vertices)} {len(faces)} 0", *point_lines(mesh.vertices), *faces])
