"""Legacy VTK, up to version 5.1: polygon data, and unstructured grids of surface cells."""

import re

import numpy as np

from ...geometry.measures import unit, vertex_normals
from ...mesh.model import Mesh, polygon_normals, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Array, Floats
from .cells import counted, ending_at, joined, unstripped
from .text import encoded, numbers_of, point_lines, space_note, verbatim

_TYPES = {"float": "f4", "double": "f8", "int": "i4", "long": "i8", "short": "i2", "char": "i1", "vtkidtype": "i4"}
_TYPES |= {f"unsigned_{name}": _TYPES[name].replace("i", "u") for name in ("int", "long", "short", "char")}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in _TYPES.values()}
_SECTION = re.compile(
    rb"(?i)(?<![a-z_])(POINTS|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES|LINES|VERTICES|POINT_DATA|CELL_DATA)"
    rb"[ \t]+(\d+)[ \t]*(\w*)[ \t]*\r?\n?"
)
_ARRAY = re.compile(rb"(?i)\s*(?:METADATA.*?\n\s*\n\s*)?(?:OFFSETS|CONNECTIVITY)[ \t]+(\w+)[ \t]*\r?\n", re.S)
_TEXT_END = re.compile(rb"(?i)(?<!\S)(?!nan|inf)[a-z]|\Z")
_STRIP, _SURFACE_CELLS, _THIN_CELLS = 6, (5, 7, 9), (1, 2, 3, 4)


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._binary = bool(re.search(rb"(?im)^\s*BINARY\s*$", data[:600]))
        self.data = data if self._binary else verbatim(data).encode(errors="surrogateescape")
        if not (dataset := re.search(rb"(?im)^\s*DATASET\s+(\w+)", self.data[:1000])):
            raise ValueError("it has no DATASET line")
        if dataset[1].upper() not in (b"POLYDATA", b"UNSTRUCTURED_GRID"):
            raise ValueError(f"it holds {dataset[1].decode()}, which is a volume and no surface; extract its surface")
        self.at = dataset.end()

    def replace(self, heading: bytes, values: Floats) -> None:
        """The vectors of the next section that has this heading, if there is one."""
        if section := re.compile(rb"(?i)(?<![a-z_])(%b[ \t]+)(\w+)[ \t]*\r?\n?" % heading).search(self.data, self.at):
            self.at = section.end()
            self.numbers(values.size, section[2])
            new = values.astype(">f8").tobytes() if self._binary else encoded(point_lines(values))
            before = self.data[: section.end(1)] + b"double\n" + new
            self.data, self.at = before + self.data[self.at :], len(before)

    def numbers(self, count: int, kind: bytes) -> Array:
        if (name := kind.decode().lower()) not in _TYPES:
            raise ValueError(f"it has numbers of the unknown type '{name}'")
        if self._binary:
            dtype = np.dtype(">" + _TYPES[name])
            values = np.frombuffer(self.data, dtype, min(count, (len(self.data) - self.at) // dtype.itemsize), self.at)
            self.at += values.nbytes
        else:
            end = next(_TEXT_END.finditer(self.data, self.at)).start()
            values, self.at = numbers_of(self.data[self.at : end].replace(b",", b".")), end
        if len(values) != count or (_TYPES[name][0] != "f" and not (np.abs(values) < 2**53).all()):
            raise ValueError("a section holds other numbers than its header says")
        return values

    def cells(self, count: int, size: int) -> Polygons:
        if not (offsets := _ARRAY.match(self.data, self.at)):
            return counted(self.numbers(size, b"int"), count)
        self.at = offsets.end()
        ends = self.numbers(count, offsets[1])[1:]
        if not (corners := _ARRAY.match(self.data, self.at)):
            raise ValueError("it has OFFSETS but no CONNECTIVITY")
        self.at = corners.end()
        return ending_at(ends, self.numbers(size, corners[1]))


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    cursor, points, cells, faces = _Cursor(data), None, None, []
    while (section := _SECTION.search(cursor.data, cursor.at)) and not (name := section[1].upper()).endswith(b"_DATA"):
        cursor.at, count = section.end(), int(section[2])
        check_mesh_size(label, *((count, 0) if name == b"POINTS" else (0, count - 1)))
        if name == b"POINTS":
            points = cursor.numbers(3 * count, section[3]).reshape(-1, 3)
        elif name == b"CELL_TYPES" and cells:
            faces, cells = _surface_cells(cells, cursor.numbers(count, b"int")), None
        elif (own := cursor.cells(count, int(section[3]))) and name == b"CELLS":
            cells = own
        elif name in (b"POLYGONS", b"TRIANGLE_STRIPS"):
            faces.append(own if name == b"POLYGONS" else unstripped(own))
    if points is None:
        raise ValueError("it has no POINTS")
    return points, joined(faces)


def _surface_cells(cells: Polygons, kinds: Floats) -> list[Polygons]:
    if len(kinds) != len(cells.sizes) or not np.isin(kinds, (_STRIP, *_SURFACE_CELLS, *_THIN_CELLS)).all():
        raise ValueError("it has cells that are no polygons, as a volume does; extract its surface")
    polygons, strips = (
        Polygons(cells.sizes[chosen], cells.corners[np.repeat(chosen, cells.sizes)])
        for chosen in (np.isin(kinds, _SURFACE_CELLS), kinds == _STRIP)
    )
    return [polygons, unstripped(strips)]


def write(mesh: Mesh) -> bytes:
    """Version 4.2, which the field's older tools read too."""
    sizes, corners = polygons_of(mesh)
    cells = np.insert(corners, np.cumsum(sizes) - sizes, sizes).astype(">i4")
    title = f"srnf {space_note(mesh)}".strip()
    header = f"# vtk DataFile Version 4.2\n{title}\nBINARY\nDATASET POLYDATA\nPOINTS {len(mesh.vertices)} double\n"
    between = f"\nPOLYGONS {len(sizes)} {len(cells)}\n"
    return header.encode() + mesh.vertices.astype(">f8").tobytes() + between.encode() + cells.tobytes() + b"\n"


def is_dressed(data: bytes) -> bool:
    return bool(re.search(rb"(?im)^(POINT_DATA|CELL_DATA|FIELD|LINES|VERTICES)\s", data))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    cursor = _Cursor(original)
    cursor.replace(rb"POINTS[ \t]+\d+", mesh.vertices)
    for kind, normals in (
        (b"POINT", vertex_normals(mesh.vertices, mesh.faces)),
        (b"CELL", unit(polygon_normals(mesh))),
    ):
        owned = rb"(?is)%b_DATA[ \t]+%d\s(?:(?!(?:POINT|CELL)_DATA).)*?(?=NORMALS\s)" % (kind, len(normals))
        if section := re.search(owned, cursor.data):
            cursor.at = section.end()
            cursor.replace(rb"NORMALS[ \t]+\S+", normals)
    return cursor.data
