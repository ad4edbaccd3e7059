"""Object File Format, with its colour and normal variants."""

import re

import numpy as np

from ...geometry.measures import vertex_normals
from ...mesh.model import Mesh, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats
from .text import all_lines, data_lines, encode_lines, format_points, parse_points, split_words

_BINARY_HEADER = re.compile(rb"\s*(ST)?(C)?(N)?OFF[ \t]+BINARY[^\n]*\n")
_BINARY_COUNTS_BYTES = 12  # vertices, faces and edges
_PEEK_BYTES = 400  # enough for the header, or for the last face


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    """Read the (n, 3) vertices and the polygons, from text or binary."""
    if header := _BINARY_HEADER.match(data):
        vertex_rows, polygons = _read_binary(data, header, label)
        return vertex_rows[:, :3], polygons
    return _read_text(data, label)


def _read_text(data: bytes, label: str) -> tuple[Floats, Polygons]:
    lines = data_lines(data)
    counts = []
    if lines:
        # Some tools put the counts on the keyword's line.
        counts = re.sub(r"(?i)^(ST)?C?N?OFF", "", lines.pop(0)).split()
    if lines and not counts:
        counts = lines.pop(0).split()
    if len(counts) < 2:
        raise ValueError("its header lacks the counts of vertices and faces")
    vertex_count, face_count = map(int, counts[:2])
    check_mesh_size(label, vertex_count, face_count)
    if min(vertex_count, face_count) < 0 or len(lines) < vertex_count + face_count:
        raise ValueError("it has fewer lines than its header says")
    faces = []
    for line in lines[vertex_count : vertex_count + face_count]:
        first_word, *words = line.split()
        size = int(first_word)
        if not 0 <= size <= len(words):
            raise ValueError("a face has fewer corners than it says")
        faces.append([int(word) for word in words[:size]])
    return parse_points(lines[:vertex_count]), Polygons.from_rows(faces)


def _read_binary(data: bytes | bytearray, header: re.Match[bytes], label: str) -> tuple[Floats, Polygons]:
    """Return each vertex's whole row, as a view of `data`, and the faces."""
    has_uvs, has_colours, has_normals = map(bool, header.groups())
    row_width = 3 + 2 * has_uvs + 4 * has_colours + 3 * has_normals
    vertex_count, face_count = np.frombuffer(data, ">u4", 2, header.end()).tolist()
    check_mesh_size(label, vertex_count, face_count)
    vertices_offset = header.end() + _BINARY_COUNTS_BYTES
    vertex_rows = np.frombuffer(data, ">f4", row_width * vertex_count, vertices_offset)
    faces_offset = vertices_offset + vertex_rows.nbytes
    values = np.frombuffer(data, ">u4", (len(data) - faces_offset) // 4, faces_offset).tolist()

    # A face is its size, its corners, a count of colour values, and those.
    faces = []
    position = 0
    for _ in range(face_count):
        corners_end = position + 1 + values[position]
        faces.append(values[position + 1 : corners_end])
        position = corners_end + 1 + values[corners_end]
    return vertex_rows.reshape(-1, row_width), Polygons.from_rows(faces)


def write(mesh: Mesh) -> bytes:
    """Write the mesh's vertices and polygons as text."""
    faces = [" ".join(map(str, [len(polygon), *polygon])) for polygon in polygons_of(mesh).rows()]
    return encode_lines(["OFF", f"{len(mesh.vertices)} {len(faces)} 0", *format_points(mesh.vertices), *faces])


def has_extra_data(data: bytes) -> bool:
    """Tell whether the file has UVs, colours or normals, or is binary."""
    if re.search(rb"(?i)[TCN]OFF|OFF[ \t]+BINARY", data[:_PEEK_BYTES]):
        return True
    # Colours of faces are not announced, so the last face tells.
    last_lines = data_lines(data[-_PEEK_BYTES:])
    if not last_lines:
        return True
    size, *words = last_lines[-1].split()
    return size != str(len(words))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions and normals."""
    values = mesh.vertices
    if re.search(rb"(?im)^\s*(ST)?C?NOFF", original[:_PEEK_BYTES]):
        values = np.hstack([values, vertex_normals(values, mesh.faces)])
    if header := _BINARY_HEADER.match(original):
        data = bytearray(original)
        vertex_rows, _ = _read_binary(data, header, "")
        vertex_rows[:, : values.shape[1]] = values
        return bytes(data)
    lines = all_lines(original)
    data_indices = [index for index, line in enumerate(lines) if split_words(line)]
    counts_are_on_first_line = len(split_words(lines[data_indices[0]])) > 1
    header_length = 1 if counts_are_on_first_line else 2
    for index, row in zip(data_indices[header_length:], values.tolist(), strict=False):
        other_words = split_words(lines[index])[len(row) :]
        lines[index] = " ".join([*map(repr, row), *other_words])
    return encode_lines(lines)
