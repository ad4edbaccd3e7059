"""Stanford PLY: text, and binary of either byte order."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...geometry.measures import unit, vertex_normals
from ...mesh.model import Mesh, polygon_normals, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Array, Floats
from .cells import concatenate_polygons, triangulate_strips
from .text import decode_keywords, decode_losslessly, parse_numbers, space_note

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "long": "i8",
    "ulong": "u8",
    "float": "f4",
    "double": "f8",
}
_TYPES |= {np.dtype(code).name: code for code in _TYPES.values()}  # int8, float32 and so on

# An element's properties by name. Each is held as polygons are: the length of each row's list, and all the values.
_Columns = dict[str, Polygons]


class _Property(NamedTuple):
    name: str
    value_type: str
    length_type: str | None  # None unless it is a list


@dataclass
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)


class _File:
    """A parsed header, and the body as binary `values`. A text's numbers become doubles, with no `byte_order`."""

    def __init__(self, data: bytes, label: str) -> None:
        binary_format = re.search(rb"format\s+binary_(little|big)_endian", data[:4000])
        if not binary_format:
            data = decode_losslessly(data).encode(errors="surrogateescape")
        header_end = re.search(rb"(?im)^\s*end_header[ \t]*\r?\n", data)
        if not header_end:
            raise ValueError("it has no header")
        self.header = data[: header_end.end()]
        self.body = data[header_end.end() :]
        self.elements = _parse_header(decode_keywords(data[: header_end.start()]))
        self.counts = {element.name: element.count for element in self.elements}
        check_mesh_size(label, self.counts.get("vertex", 0), self.counts.get("face", 0))
        self.byte_order: str | None = None
        if binary_format:
            self.byte_order = "<" if binary_format[1] == b"little" else ">"
            self.values = bytearray(self.body)
        else:
            self.values = bytearray(parse_numbers(self.body.replace(b",", b".")).tobytes())

    def dtype(self, declared_type: str) -> np.dtype:
        """Return the type that a property has in `values`."""
        return np.dtype(self.byte_order + declared_type if self.byte_order else float)


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    """Read the (n, 3) vertices, and the polygons followed by the triangles of any strips."""
    file = _File(data, label)
    tables: dict[str, _Columns] = {}
    for element, runs in _read_runs(file):
        tables[element.name] = {name: _join_column(runs, name) for name, _, _ in element.properties}
    if not set("xyz") <= set(tables.get("vertex", ())):
        raise ValueError("it has no 'vertex' element with x, y and z")
    faces = []
    if file.counts.get("face"):
        faces.append(_vertex_indices(tables["face"]))
    if file.counts.get("tristrips"):
        strips = _split_strips(_vertex_indices(tables["tristrips"]))
        faces.append(triangulate_strips(strips))
    points: Array = np.column_stack([tables["vertex"][axis].corners for axis in "xyz"])
    return points, concatenate_polygons(faces)


def _vertex_indices(columns: _Columns) -> Polygons:
    for name in ("vertex_indices", "vertex_index"):
        if name in columns:
            return columns[name]
    raise ValueError("its faces have no list 'vertex_indices'")


def _split_strips(lists: Polygons) -> Polygons:
    """A strip ends at an index of -1, and at the end of its list."""
    corners = np.insert(lists.corners, np.cumsum(lists.sizes), -1)
    is_end = corners < 0
    sizes = np.diff(np.flatnonzero(is_end), prepend=-1) - 1
    return Polygons(sizes, corners[~is_end])


def _type_code(name: str) -> str:
    if name not in _TYPES:
        raise ValueError(f"it has a property of the unknown type '{name}'")
    return _TYPES[name]


def _parse_header(text: str) -> list[_Element]:
    elements: list[_Element] = []
    for line in text.lower().split("\n"):
        words = line.split()
        if not words or words[0] not in ("element", "property"):
            continue
        is_list = words[1:2] == ["list"]
        if len(words) < (5 if is_list else 3):
            raise ValueError(f"its header has the incomplete line '{' '.join(words)}'")
        if words[0] == "element":
            elements.append(_Element(words[1], int(words[2])))
        elif is_list:
            elements[-1].properties.append(_Property(words[4], _type_code(words[3]), _type_code(words[2])))
        else:
            elements[-1].properties.append(_Property(words[2], _type_code(words[1]), None))
    return elements


def _read_runs(file: _File) -> Iterator[tuple[_Element, list[Array]]]:
    """Yield each element with its rows, as structured views of the file's values.

    Rows are read in runs that have the same list lengths: one run, in most files.
    """
    offset = 0
    for element in file.elements:
        if not 0 <= element.count <= len(file.values):
            raise ValueError("it is shorter than its header says")
        runs: list[Array] = []
        rows_left = element.count if element.properties else 0
        lookahead = element.count
        while rows_left:
            run = _read_run(file, element, offset, min(rows_left, lookahead))
            runs.append(run)
            offset += run.nbytes
            rows_left -= len(run)
            lookahead = 4 * len(run) + 16  # after a short run, a search of all the rest would take quadratic time
        yield element, runs


def _read_run(file: _File, element: _Element, offset: int, max_rows: int) -> Array:
    """Read the row at `offset`, and those after it whose lists are as long."""
    row_type = _row_type(file, element, offset)
    rows_that_fit = (len(file.values) - offset) // row_type.itemsize
    run = np.frombuffer(file.values, row_type, max(1, min(max_rows, rows_that_fit)), offset)
    for name, _, length_type in element.properties:
        if length_type:
            lengths = run[f"{name} length"]
            differs = lengths != lengths[0]
            if differs.any():
                run = run[: differs.argmax()]
    return run


def _row_type(file: _File, element: _Element, offset: int) -> np.dtype:
    """Return the structured type of the row at `offset`, which depends on the lengths of its lists."""
    fields: list[tuple] = []
    for name, value_type, length_type in element.properties:
        length = 1
        if length_type:
            length_dtype = file.dtype(length_type)
            stored_length = np.frombuffer(file.values, length_dtype, 1, offset)[0].item()
            length = int(stored_length)
            if not 0 <= length <= len(file.values) or length != stored_length:
                raise ValueError("a list has an impossible length")
            fields.append((f"{name} length", length_dtype))
            offset += length_dtype.itemsize
        value_dtype = file.dtype(value_type)
        fields.append((name, value_dtype, (length,)))
        offset += length * value_dtype.itemsize
    return np.dtype(fields)


def _join_column(runs: list[Array], name: str) -> Polygons:
    if not runs:
        return Polygons.from_rows([])
    parts = [Polygons.from_rows(run[name]) for run in runs]
    sizes = np.concatenate([part.sizes for part in parts])
    values = np.concatenate([part.corners for part in parts])
    return Polygons(sizes, values)


def write(mesh: Mesh) -> bytes:
    """Write the mesh's vertices and polygons in binary, in double precision."""
    sizes, corners = polygons_of(mesh)
    starts = np.cumsum(sizes) - sizes
    if sizes.max() < 256:
        length_type = "uchar"
        faces = np.insert(corners.astype("<i4").view("u1"), 4 * starts, sizes)
    else:
        length_type = "int"
        faces = np.insert(corners, starts, sizes).astype("<i4")
    note = space_note(mesh)
    comment = f"comment {note}\n" if note else ""
    header = (
        f"ply\nformat binary_little_endian 1.0\n{comment}element vertex {len(mesh.vertices)}\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element face {len(sizes)}\nproperty list {length_type} int vertex_indices\nend_header\n"
    )
    return header.encode() + mesh.vertices.astype("<f8").tobytes() + faces.tobytes()


def has_extra_data(data: bytes) -> bool:
    """Tell whether the file has more properties than positions and corners, and can be rewritten."""
    header = decode_keywords(data[:20_000]).lower().partition("end_header")[0]
    # Whole-number coordinates could not take new positions.
    has_float_positions = bool(re.search(r"property\s+(float|double)\d*\s+x\s", header))
    return header.count("property") > 4 and has_float_positions


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions and normals."""
    file = _File(original, "")
    old_values = bytes(file.values)
    normal_names = "nx", "ny", "nz"
    vertex_columns = dict(zip("xyz", mesh.vertices.T, strict=True))
    vertex_columns.update(zip(normal_names, vertex_normals(mesh.vertices, mesh.faces).T, strict=True))
    face_columns = dict(zip(normal_names, unit(polygon_normals(mesh)).T, strict=True))
    for element, runs in _read_runs(file):
        if element.name == "vertex":
            _overwrite_columns(runs, vertex_columns)
        elif element.name == "face":
            _overwrite_columns(runs, face_columns)
    if file.byte_order:
        return file.header + file.values

    # In a text, only the numbers that changed are written again.
    tokens = re.split(rb"(\S+)", file.body)  # white space and numbers, in turn
    values = np.frombuffer(file.values)
    is_changed = values.view(np.int64) != np.frombuffer(old_values, np.int64)  # by their bits, because of NaN
    for index in np.flatnonzero(is_changed):
        tokens[2 * index + 1] = repr(float(values[index])).encode()
    return file.header + b"".join(tokens)


def _overwrite_columns(runs: list[Array], columns: dict[str, Floats]) -> None:
    """Store those of the columns that the element has."""
    start = 0
    for run in runs:
        for name, column in columns.items():
            if name in (run.dtype.names or ()):
                run[name][:, 0] = column[start : start + len(run)]
        start += len(run)
