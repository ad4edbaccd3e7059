"""VTK's XML polygon data: text, inline or appended, plain or compressed with zlib, LZMA or LZ4."""

import lzma
import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, tostring
from xml.sax.saxutils import quoteattr

import numpy as np

from ...geometry.measures import unit, vertex_normals
from ...mesh.model import Mesh, polygon_normals, polygons_of, space_of
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Array, Floats
from .cells import MAX_ARRAY_BYTES, cells_from_offsets, concatenate_polygons, decompress_zlib, triangulate_strips
from .markup import find_child, from_base64, parse_xml, to_base64
from .text import format_points, parse_numbers

_TYPES = {
    "Float32": "f4",
    "Float64": "f8",
    "Int8": "i1",
    "Int16": "i2",
    "Int32": "i4",
    "Int64": "i8",
    "UInt8": "u1",
    "UInt16": "u2",
    "UInt32": "u4",
    "UInt64": "u8",
    "String": "u1",
}
_LAST_BLOCK_SLACK = 2**20  # bytes: the last block of an array counts as a whole one


def _decompress_lzma(data: bytes, max_bytes: int) -> bytes:
    try:
        return lzma.LZMADecompressor(memlimit=MAX_ARRAY_BYTES).decompress(data, max_bytes)
    except lzma.LZMAError as error:
        raise ValueError("its compressed data is damaged") from error


def _decompress_lz4(data: bytes, max_bytes: int) -> bytes:
    import lz4.block  # Blender's worker imports this module, and has no lz4

    try:
        return lz4.block.decompress(data, uncompressed_size=max_bytes)
    except lz4.block.LZ4BlockError as error:
        raise ValueError("its compressed data is damaged") from error


_DECOMPRESSORS = {
    "vtkZLibDataCompressor": decompress_zlib,
    "vtkLZMADataCompressor": _decompress_lzma,
    "vtkLZ4DataCompressor": _decompress_lz4,
}


class _File:
    """The XML tree as `root`, and as `ending` all the bytes after it: any appended data, and the closing tag."""

    def __init__(self, data: bytes) -> None:
        # Raw appended data is no XML, so it is cut off first.
        appended = re.search(rb"<AppendedData([^>]*)>\s*_", data)
        if appended:
            self.root = parse_xml(data[: appended.start()] + b"</VTKFile>")
            self.ending = data[appended.start() :]
            self._appended_data = data[appended.end() : data.rfind(b"</AppendedData>")]
            self._is_appended_raw = b"raw" in appended[1]
        else:
            self.root = parse_xml(data)
            self.ending = b"</VTKFile>\n"
            self._appended_data = b""
            self._is_appended_raw = False
        self._byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header_type = self._dtype(self.root.get("header_type", "UInt32"))
        arrays = [element for element in self.root.iter() if element.tag.endswith("Array")]
        self._array_offsets = sorted(int(array.get("offset", 0)) for array in arrays)

    def _dtype(self, name: str) -> np.dtype:
        if name not in _TYPES:
            raise ValueError(f"it has numbers of the unknown type '{name}'")
        return np.dtype(self._byte_order + _TYPES[name])

    def pieces(self) -> list[Element]:
        return find_child(self.root, "PolyData").findall("Piece")

    def read_array(self, element: Element) -> Array:
        """Read a DataArray as a flat array."""
        dtype = self._dtype(element.get("type", ""))
        array_format = element.get("format", "ascii")
        text = (element.text or "").encode()
        if array_format == "ascii":
            values = parse_numbers(text)
            if dtype.kind != "f" and not (np.abs(values) < 2**53).all():
                raise ValueError("a cell has an impossible number")
            return values
        if array_format == "appended":
            start = int(element.get("offset", 0))
            end = next((offset for offset in self._array_offsets if offset > start), None)
            stored = self._appended_data[start:end]
            if not self._is_appended_raw:
                stored = from_base64(stored)
        else:
            stored = from_base64(text)
        return np.frombuffer(self._unpack(stored), dtype)

    def _unpack(self, stored: bytes) -> bytes:
        """Take the header off a binary array, and decompress it."""
        word_size = self._header_type.itemsize
        first_word = int(np.frombuffer(stored, self._header_type, 1)[0])
        compressor = self.root.get("compressor", "")
        if not compressor:  # the header is the array's length
            return stored[word_size : word_size + first_word]
        if compressor not in _DECOMPRESSORS:
            raise ValueError(f"it is packed by {compressor}; save it with zlib or no compression")

        # The header has the number of blocks, a block's size, the last block's size, and each one's compressed size.
        header = np.frombuffer(stored, self._header_type, 3 + first_word)
        block_count, block_size, _, *compressed_sizes = header.tolist()
        if block_count * block_size > MAX_ARRAY_BYTES + _LAST_BLOCK_SLACK:
            raise ValueError("its compressed data unpacks to more than the limit")
        decompress = _DECOMPRESSORS[compressor]
        blocks = []
        start = header.nbytes
        for size in compressed_sizes:
            blocks.append(decompress(stored[start : start + size], block_size))
            start += size
        return b"".join(blocks)


def _count(piece: Element, kind: str) -> int:
    return int(piece.get(f"NumberOf{kind}", 0))


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    """Read the (n, 3) vertices, the polygons and the triangles of strips, of all pieces."""
    file = _File(data)
    pieces = file.pieces()
    declared_vertices = sum(_count(piece, "Points") for piece in pieces)
    declared_faces = sum(_count(piece, "Polys") for piece in pieces)
    check_mesh_size(label, declared_vertices, declared_faces)
    points = [np.empty((0, 3))]
    faces: list[Polygons] = []
    first_vertex = 0
    for piece in pieces:
        for kind in ("Polys", "Strips"):
            if _count(piece, kind):
                cells = _read_cells(file, piece, kind, first_vertex)
                faces.append(cells if kind == "Polys" else triangulate_strips(cells))
                check_mesh_size(label, 0, sum(len(part.sizes) for part in faces))
        coordinates = file.read_array(find_child(piece, "Points/DataArray"))
        if len(coordinates) != 3 * _count(piece, "Points"):
            raise ValueError("it has other points than its header says")
        with np.errstate(invalid="ignore"):
            points.append(coordinates.reshape(-1, 3).astype(float))
        first_vertex += _count(piece, "Points")
    return np.concatenate(points), concatenate_polygons(faces)


def _read_cells(file: _File, piece: Element, kind: str, first_vertex: int) -> Polygons:
    ends = file.read_array(find_child(piece, f"{kind}/DataArray[@Name='offsets']"))
    corners = file.read_array(find_child(piece, f"{kind}/DataArray[@Name='connectivity']"))
    if len(ends) != _count(piece, kind):
        raise ValueError("it has other cells than its header says")
    return cells_from_offsets(ends, corners.astype(np.int64) + first_vertex)


def read_space(data: bytes) -> bytes:
    """Return the text of the field that Slicer calls SPACE, or nothing if the file has none."""
    if b'"SPACE"' not in data:
        return b""
    file = _File(data)
    element = file.root.find("PolyData/FieldData/*[@Name='SPACE']")
    if element is None:
        return b""
    return file.read_array(element).astype(np.uint8).tobytes()


def _format_array(name: str, values: Array) -> str:
    type_name = "Float64" if values.dtype.kind == "f" else "Int64"
    data = values.astype("<" + _TYPES[type_name]).tobytes()
    header = len(data).to_bytes(8, "little")
    return (
        f'<DataArray type="{type_name}" Name={quoteattr(name)} NumberOfComponents="{values[0].size}" format="binary">'
        f"{to_base64(header + data)}</DataArray>\n"
    )


def _format_space(mesh: Mesh) -> str:
    if not space_of(mesh):
        return ""
    character_codes = " ".join(map(str, space_of(mesh).encode()))
    array = f'<Array type="String" Name="SPACE" NumberOfTuples="1" format="ascii">{character_codes} 0</Array>'
    return f"<FieldData>{array}</FieldData>"


def write(mesh: Mesh, point_data: Mapping[str, Floats] | None = None) -> bytes:
    """Write the mesh's vertices and polygons, and any named (n,) or (n, k) arrays at its vertices, uncompressed."""
    sizes, corners = polygons_of(mesh)
    point_arrays = "".join(_format_array(name, values) for name, values in (point_data or {}).items())
    cell_arrays = _format_array("connectivity", corners) + _format_array("offsets", np.cumsum(sizes))
    return (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<PolyData>{_format_space(mesh)}<Piece NumberOfPoints="{len(mesh.vertices)}" NumberOfPolys="{len(sizes)}">\n'
        f"<PointData>\n{point_arrays}</PointData>\n"
        f"<Points>\n{_format_array('Points', mesh.vertices)}</Points>\n"
        f"<Polys>\n{cell_arrays}</Polys>\n"
        "</Piece></PolyData>\n</VTKFile>\n"
    ).encode()


def has_extra_data(data: bytes) -> bool:
    """Tell whether the file has arrays, lines or single points."""
    return bool(re.search(rb'<(Point|Cell|Field)Data[^>]*>\s*<(Data)?Array|NumberOf(Lines|Verts)="[1-9]', data))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions and normals, as text, which suits any packing of the rest."""
    file = _File(original)
    point_normals = vertex_normals(mesh.vertices, mesh.faces)
    cell_normals = unit(polygon_normals(mesh))
    pieces = file.pieces()
    # Cell data also covers these, so with them its rows are not the mesh's polygons.
    has_other_cells = any(_count(piece, kind) for piece in pieces for kind in ("Verts", "Lines", "Strips"))
    vertices = faces = slice(0, 0)
    for piece in pieces:
        vertices = slice(vertices.stop, vertices.stop + _count(piece, "Points"))
        faces = slice(faces.stop, faces.stop + _count(piece, "Polys"))
        _replace_vectors(find_child(piece, "Points/DataArray"), mesh.vertices[vertices])
        _replace_normals(piece, "PointData", point_normals[vertices])
        if not has_other_cells:
            _replace_normals(piece, "CellData", cell_normals[faces])
    return tostring(file.root, "utf-8", xml_declaration=True).removesuffix(b"</VTKFile>") + file.ending


def _replace_normals(piece: Element, tag: str, normals: Floats) -> None:
    for section in piece.findall(f"{tag}[@Normals]"):
        for array in section:
            if array.get("Name") == section.get("Normals"):
                _replace_vectors(array, normals)


def _replace_vectors(array: Element, vectors: Floats) -> None:
    name = array.get("Name", "Points")
    array.clear()
    array.attrib = {"type": "Float64", "Name": name, "NumberOfComponents": "3", "format": "ascii"}
    array.text = "\n".join(format_points(vectors))
