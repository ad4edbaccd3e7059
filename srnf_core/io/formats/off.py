"""Object File Format, with its colour and normal variants."""

import re

import numpy as np

from ...geometry.measures import vertex_normals
from ...mesh.model import Mesh, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats
from .text import all_lines, encoded, lines_of, point_lines, points_of, words_of

_BINARY = re.compile(rb"\s*(ST)?(C)?(N)?OFF[ \t]+BINARY[^\n]*\n")


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    if header := _BINARY.match(data):
        rows, polygons = _binary(data, header, label)
        return rows[:, :3], polygons
    lines = lines_of(data) + [""] * 2
    # Some tools put the counts on the keyword's line.
    counts = re.sub(r"(?i)^(ST)?C?N?OFF", "", lines.pop(0)).split() or lines.pop(0).split()
    if len(counts) < 2:
        raise ValueError("its header lacks the counts of vertices and faces")
    vertex_count, face_count, lines = int(counts[0]), int(counts[1]), lines[:-2]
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


def _binary(data: bytes | bytearray, header: re.Match[bytes], label: str) -> tuple[Floats, Polygons]:
    """Each vertex's whole row, and the faces. A face is its size, its corners, a count of colour values, and those."""
    start, width = header.end(), 3 + 2 * bool(header[1]) + 4 * bool(header[2]) + 3 * bool(header[3])
    vertex_count, face_count = np.frombuffer(data, ">u4", 2, start).tolist()
    check_mesh_size(label, vertex_count, face_count)
    points = np.frombuffer(data, ">f4", width * vertex_count, start := start + 12)
    words, at, faces = (
        np.frombuffer(data, ">u4", (len(data) - start - points.nbytes) // 4, start + points.nbytes).tolist(),
        0,
        [],
    )
    for _ in range(face_count):
        end = at + 1 + words[at]
        faces.append(words[at + 1 : end])
        at = end + 1 + words[end]
    return points.reshape(-1, width), Polygons.from_rows(faces)


def write(mesh: Mesh) -> bytes:
    faces = [" ".join(map(str, [len(row), *row])) for row in polygons_of(mesh).rows()]
    return encoded(["OFF", f"{len(mesh.vertices)} {len(faces)} 0", *point_lines(mesh.vertices), *faces])


def is_dressed(data: bytes) -> bool:
    """Colours of faces are not announced, so the last face tells."""
    last = "".join(lines_of(data[-400:])[-1:]).split()
    return bool(re.search(rb"(?i)[TCN]OFF|OFF[ \t]+BINARY", data[:400])) or last[:1] != [str(len(last) - 1)]


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    values = mesh.vertices
    if re.search(rb"(?im)^\s*(ST)?C?NOFF", original[:400]):
        values = np.hstack([values, vertex_normals(values, mesh.faces)])
    if header := _BINARY.match(original):
        data = bytearray(original)
        _binary(data, header, "")[0][:, : values.shape[1]] = values
        return bytes(data)
    lines = all_lines(original)
    filled = [at for at, line in enumerate(lines) if words_of(line)]
    first = 1 if len(words_of(lines[filled[0]])) > 1 else 2
    for at, row in zip(filled[first:], values.tolist(), strict=False):
        lines[at] = " ".join([*map(repr, row), *words_of(lines[at])[len(row) :]])
    return encoded(lines)
