"""Legacy VTK, up to version 5.1: polygon data, and unstructured grids of surface cells."""

import re

import numpy as np

from ...geometry.measures import unit, vertex_normals
from ...mesh.model import Mesh, polygon_normals, polygons_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Array, Floats
from .cells import cells_from_offsets, cells_from_size_prefixes, concatenate_polygons, triangulate_strips
from .text import decode_losslessly, encode_lines, format_points, parse_numbers, space_note

_TYPES = {"float": "f4", "double": "f8", "int": "i4", "long": "i8", "short": "i2", "char": "i1", "vtkidtype": "i4"}
_TYPES |= {"unsigned_int": "u4", "unsigned_long": "u8", "unsigned_short": "u2", "unsigned_char": "u1"}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in _TYPES.values()}
# A section's heading has its keyword, a count, and a type or a second count.
_SECTION = re.compile(
    rb"(?i)(?<![a-z_])(POINTS|POLYGONS|TRIANGLE_STRIPS|CELLS|CELL_TYPES|LINES|VERTICES|POINT_DATA|CELL_DATA)"
    rb"[ \t]+(\d+)[ \t]*(\w*)[ \t]*\r?\n?"
)
_CELL_ARRAY = re.compile(rb"(?i)\s*(?:METADATA.*?\n\s*\n\s*)?(?:OFFSETS|CONNECTIVITY)[ \t]+(\w+)[ \t]*\r?\n", re.S)
_END_OF_NUMBERS = re.compile(rb"(?i)(?<!\S)(?!nan|inf)[a-z]|\Z")
_STRIP_TYPE = 6
_POLYGON_TYPES = 5, 7, 9  # triangle, polygon, quad
_POINT_AND_LINE_TYPES = 1, 2, 3, 4


class _Cursor:
    """A file's bytes, and the position in them up to which it was read."""

    def __init__(self, data: bytes) -> None:
        self._is_binary = bool(re.search(rb"(?im)^\s*BINARY\s*$", data[:600]))
        self.data = data if self._is_binary else decode_losslessly(data).encode(errors="surrogateescape")
        dataset = re.search(rb"(?im)^\s*DATASET\s+(\w+)", self.data[:1000])
        if not dataset:
            raise ValueError("it has no DATASET line")
        if dataset[1].upper() not in (b"POLYDATA", b"UNSTRUCTURED_GRID"):
            raise ValueError(f"it holds {dataset[1].decode()}, which is a volume and no surface; extract its surface")
        self.position = dataset.end()

    def read_numbers(self, count: int, type_name: bytes) -> Array:
        name = type_name.decode().lower()
        if name not in _TYPES:
            raise ValueError(f"it has numbers of the unknown type '{name}'")
        dtype = np.dtype(">" + _TYPES[name])
        if self._is_binary:
            available = (len(self.data) - self.position) // dtype.itemsize
            values = np.frombuffer(self.data, dtype, min(count, available), self.position)
            self.position += values.nbytes
        else:
            end = next(_END_OF_NUMBERS.finditer(self.data, self.position)).start()
            values = parse_numbers(self.data[self.position : end].replace(b",", b"."))
            self.position = end
        if len(values) != count or (dtype.kind != "f" and not (np.abs(values) < 2**53).all()):
            raise ValueError("a section holds other numbers than its header says")
        return values

    def read_cells(self, count: int, size: int) -> Polygons:
        """Read the cells after a heading with these two counts. Version 5 stores offsets, and older ones sizes."""
        offsets_heading = _CELL_ARRAY.match(self.data, self.position)
        if not offsets_heading:
            return cells_from_size_prefixes(self.read_numbers(size, b"int"), count)
        self.position = offsets_heading.end()
        ends = self.read_numbers(count, offsets_heading[1])[1:]
        corners_heading = _CELL_ARRAY.match(self.data, self.position)
        if not corners_heading:
            raise ValueError("it has OFFSETS but no CONNECTIVITY")
        self.position = corners_heading.end()
        return cells_from_offsets(ends, self.read_numbers(size, corners_heading[1]))

    def replace_vectors(self, heading: bytes, vectors: Floats) -> None:
        """Put (n, 3) vectors into the next section whose heading matches this pattern, if there is one."""
        pattern = re.compile(rb"(?i)(?<![a-z_])(%b[ \t]+)(\w+)[ \t]*\r?\n?" % heading)
        section = pattern.search(self.data, self.position)
        if not section:
            return
        self.position = section.end()
        self.read_numbers(vectors.size, section[2])  # skips the old vectors
        numbers = vectors.astype(">f8").tobytes() if self._is_binary else encode_lines(format_points(vectors))
        rewritten = self.data[: section.end(1)] + b"double\n" + numbers
        self.data = rewritten + self.data[self.position :]
        self.position = len(rewritten)


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    """Read the (n, 3) vertices, the polygons and the triangles of strips. Points and lines are skipped."""
    cursor = _Cursor(data)
    points = None
    grid_cells = None  # they wait for their CELL_TYPES
    faces = []
    while section := _SECTION.search(cursor.data, cursor.position):
        keyword = section[1].upper()
        if keyword in (b"POINT_DATA", b"CELL_DATA"):
            break
        count = int(section[2])
        cursor.position = section.end()
        if keyword == b"POINTS":
            check_mesh_size(label, count, 0)
            points = cursor.read_numbers(3 * count, section[3]).reshape(-1, 3)
            continue
        check_mesh_size(label, 0, count - 1)  # version 5 counts offsets, which are one more than the cells
        if keyword == b"CELL_TYPES" and grid_cells is not None:
            faces = _surface_cells(grid_cells, cursor.read_numbers(count, b"int"))
            grid_cells = None
            continue
        cells = cursor.read_cells(count, int(section[3]))
        if keyword == b"CELLS":
            grid_cells = cells
        elif keyword == b"POLYGONS":
            faces.append(cells)
        elif keyword == b"TRIANGLE_STRIPS":
            faces.append(triangulate_strips(cells))
    if points is None:
        raise ValueError("it has no POINTS")
    return points, concatenate_polygons(faces)


def _surface_cells(cells: Polygons, cell_types: Floats) -> list[Polygons]:
    known_types = _STRIP_TYPE, *_POLYGON_TYPES, *_POINT_AND_LINE_TYPES
    if len(cell_types) != len(cells.sizes) or not np.isin(cell_types, known_types).all():
        raise ValueError("it has cells that are no polygons, as a volume does; extract its surface")

    def select(is_chosen: Array) -> Polygons:
        return Polygons(cells.sizes[is_chosen], cells.corners[np.repeat(is_chosen, cells.sizes)])

    polygons = select(np.isin(cell_types, _POLYGON_TYPES))
    strips = select(cell_types == _STRIP_TYPE)
    return [polygons, triangulate_strips(strips)]


def write(mesh: Mesh) -> bytes:
    """Write the mesh's vertices and polygons in binary, as version 4.2, which the field's older tools read too."""
    sizes, corners = polygons_of(mesh)
    cells = np.insert(corners, np.cumsum(sizes) - sizes, sizes).astype(">i4")
    title = f"srnf {space_note(mesh)}".strip()
    header = f"# vtk DataFile Version 4.2\n{title}\nBINARY\nDATASET POLYDATA\nPOINTS {len(mesh.vertices)} double\n"
    cells_heading = f"\nPOLYGONS {len(sizes)} {len(cells)}\n"
    return header.encode() + mesh.vertices.astype(">f8").tobytes() + cells_heading.encode() + cells.tobytes() + b"\n"


def has_extra_data(data: bytes) -> bool:
    """Tell whether the file has arrays, lines or single points."""
    return bool(re.search(rb"(?im)^(POINT_DATA|CELL_DATA|FIELD|LINES|VERTICES)\s", data))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions and normals."""
    cursor = _Cursor(original)
    cursor.replace_vectors(rb"POINTS[ \t]+\d+", mesh.vertices)
    _replace_normals(cursor, b"POINT_DATA", vertex_normals(mesh.vertices, mesh.faces))
    _replace_normals(cursor, b"CELL_DATA", unit(polygon_normals(mesh)))
    return cursor.data


def _replace_normals(cursor: _Cursor, keyword: bytes, normals: Floats) -> None:
    """Replace the NORMALS in the section with this keyword, if it has them and is as long as `normals`."""
    up_to_normals = rb"(?is)%b[ \t]+%d\s(?:(?!(?:POINT|CELL)_DATA).)*?(?=NORMALS\s)" % (keyword, len(normals))
    if section := re.search(up_to_normals, cursor.data):
        cursor.position = section.end()
        cursor.replace_vectors(rb"NORMALS[ \t]+\S+", normals)
