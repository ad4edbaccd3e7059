"""Stanford PLY: text, and binary of either byte order."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...geometry.measures import unit, vertex_normals
from ...mesh.model import Mesh, polygon_normals, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.storage import decode
from ...support.types import Array, Floats
from .cells import joined, unstripped
from .text import numbers_of, space_note, verbatim

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_TYPES |= {"double": "f8", "long": "i8", "ulong": "u8"} | {
    np.dtype(code).name: code for code in (*_TYPES.values(), "f8", "i8", "u8")
}

Columns = dict[str, Polygons]


@dataclass
class _Element:
    name: str
    count: int
    # Each property's name, its type, and the type of its length if it is a list.
    properties: list[tuple[str, str, str | None]] = field(default_factory=list)


class _File:
    """`values` is the body in binary; a text's numbers become doubles, and have no byte `order`."""

    def __init__(self, data: bytes, label: str) -> None:
        binary = re.search(rb"format\s+binary_(little|big)_endian", data[:4000])
        if not binary:
            data = verbatim(data).encode(errors="surrogateescape")
        end = re.search(rb"(?im)^\s*end_header[ \t]*\r?\n", data)
        if not end:
            raise ValueError("it has no header")
        self.head, self.body, self.elements = data[: end.end()], data[end.end() :], _header(decode(data[: end.start()]))
        self.counts = {element.name: element.count for element in self.elements}
        check_mesh_size(label, self.counts.get("vertex", 0), self.counts.get("face", 0))
        self.order = None if not binary else "<" if binary[1] == b"little" else ">"
        self.values = bytearray(self.body if binary else numbers_of(self.body.replace(b",", b".")).tobytes())


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    file = _File(data, label)
    counts = file.counts
    tables = {
        element.name: {name: _column(runs, name) for name, _, _ in element.properties} for element, runs in _runs(file)
    }
    if not set("xyz") <= set(tables.get("vertex", ())):
        raise ValueError("it has no 'vertex' element with x, y and z")
    faces = [_corner_lists(tables["face"])] if counts.get("face") else []
    if counts.get("tristrips"):
        sizes, corners = _corner_lists(tables["tristrips"])
        corners = np.insert(corners, np.cumsum(sizes), -1)
        faces.append(
            unstripped(Polygons(np.diff(np.flatnonzero(corners < 0), prepend=-1) - 1, corners[~(corners < 0)]))
        )
    return np.column_stack([tables["vertex"][axis].corners for axis in "xyz"]), joined(faces)


def _corner_lists(columns: Columns) -> Polygons:
    if (lists := columns.get("vertex_indices") or columns.get("vertex_index")) is None:
        raise ValueError("its faces have no list 'vertex_indices'")
    return lists


def _type(name: str) -> str:
    if name not in _TYPES:
        raise ValueError(f"it has a property of the unknown type '{name}'")
    return _TYPES[name]


def _header(text: str) -> list[_Element]:
    elements: list[_Element] = []
    for words in map(str.split, text.lower().split("\n")):
        if words[:1] in (["element"], ["property"]) and len(words) < 3 + 2 * (words[1:2] == ["list"]):
            raise ValueError(f"its header has the incomplete line '{' '.join(words)}'")
        if words[:1] == ["element"]:
            elements.append(_Element(words[1], int(words[2])))
        elif words[:2] == ["property", "list"]:
            elements[-1].properties.append((words[4], _type(words[3]), _type(words[2])))
        elif words[:1] == ["property"]:
            elements[-1].properties.append((words[2], _type(words[1]), None))
    return elements


def _runs(file: _File) -> Iterator[tuple[_Element, list[Array]]]:
    """Each element's rows, as views of the file's values."""
    offset, body, order = 0, file.values, file.order
    for element in file.elements:
        if not 0 <= element.count <= len(body):
            raise ValueError("it is shorter than its header says")
        runs: list[Array] = []
        left, guess = element.count if element.properties else 0, element.count
        while left:
            # Rows are read in runs that have the same list lengths: one run, in most files.
            row = _row_type(body, offset, element, order)
            run = np.frombuffer(body, row, max(1, min(left, guess, (len(body) - offset) // row.itemsize)), offset)
            for name, _, length in element.properties:
                if length:
                    differs = run[f"{name} length"] != run[f"{name} length"][0]
                    run = run[: differs.argmax()] if differs.any() else run
            runs.append(run)
            offset, left, guess = offset + run.nbytes, left - len(run), 4 * len(run) + 16
        yield element, runs


def _row_type(body: bytearray, offset: int, element: _Element, order: str | None) -> np.dtype:
    fields: list[tuple] = []
    for name, kind, length_kind in element.properties:
        length = 1
        if length_kind:
            length_type = np.dtype(order + length_kind if order else float)
            length = int(np.frombuffer(body, length_type, 1, offset)[0].item())
            if not 0 <= length <= len(body) or length != np.frombuffer(body, length_type, 1, offset)[0]:
                raise ValueError("a list has an impossible length")
            fields.append((f"{name} length", length_type))
            offset += length_type.itemsize
        fields.append((name, np.dtype(order + kind if order else float), (length,)))
        offset += length * fields[-1][1].itemsize
    return np.dtype(fields)


def _column(runs: list[Array], name: str) -> Polygons:
    parts = [Polygons.from_rows(run[name]) for run in runs] or [Polygons.from_rows([])]
    return Polygons(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def write(mesh: Mesh) -> bytes:
    sizes, corners = polygons_of(mesh)
    small = sizes.max() < 256
    comment = space_note(mesh) and f"comment {space_note(mesh)}\n"
    header = (
        f"ply\nformat binary_little_endian 1.0\n{comment}element vertex {len(mesh.vertices)}\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element face {len(sizes)}\nproperty list {'uchar' if small else 'int'} int vertex_indices\nend_header\n"
    )
    starts = np.cumsum(sizes) - sizes
    if small:
        faces = np.insert(corners.astype("<i4").view("u1"), 4 * starts, sizes)
    else:
        faces = np.insert(corners, starts, sizes).astype("<i4")
    return header.encode() + mesh.vertices.astype("<f8").tobytes() + faces.tobytes()


def is_dressed(data: bytes) -> bool:
    """Whole-number coordinates could not take new positions."""
    head = decode(data[:20_000]).lower().partition("end_header")[0]
    return head.count("property") > 4 and bool(re.search(r"property\s+(float|double)\d*\s+x\s", head))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    file = _File(original, "")
    before, normals = bytes(file.values), vertex_normals(mesh.vertices, mesh.faces)
    new = {"vertex": np.hstack([normals, mesh.vertices]), "face": unit(polygon_normals(mesh))}
    for element, runs in (each for each in _runs(file) if each[0].name in new):
        for run, rows in zip(runs, np.split(new[element.name], np.cumsum(list(map(len, runs)))), strict=False):
            for name, column in zip(("nx", "ny", "nz", "x", "y", "z"), rows.T, strict=False):
                if name in (run.dtype.names or ()):
                    run[name][:, 0] = column
    if file.order:
        return file.head + file.values
    words, values = re.split(rb"(\S+)", file.body), np.frombuffer(file.values)
    for at in np.flatnonzero(values.view(np.int64) != np.frombuffer(before, np.int64)):
        words[2 * at + 1] = repr(float(values[at])).encode()
    return file.head + b"".join(words)
