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
from .cells import LARGEST_ARRAY, ending_at, inflated, joined, unstripped
from .markup import child, from_base64, parsed, to_base64
from .text import numbers_of, point_lines

_TYPES = {
    name.capitalize().replace("Ui", "UI"): name
    for name in "float32 float64 int8 int16 int32 int64 uint8 uint16 uint32 uint64".split()
} | {"String": "uint8"}


def _lzma(data: bytes, most: int) -> bytes:
    try:
        return lzma.LZMADecompressor(memlimit=LARGEST_ARRAY).decompress(data, most)
    except lzma.LZMAError as error:
        raise ValueError("its compressed data is damaged") from error


def _lz4(data: bytes, most: int) -> bytes:
    """LZ4's block format: runs of plain bytes, each followed by a copy of earlier output."""
    result, at = bytearray(), 0

    def length(start: int) -> int:
        nonlocal at
        more = start == 15
        while more:
            start, more, at = start + data[at], data[at] == 255, at + 1
        return start

    while at < len(data):
        token, at = data[at], at + 1
        plain = length(token >> 4)
        result += data[at : (at := at + plain)]
        if at < len(data):
            back, at = int.from_bytes(data[at : at + 2], "little"), at + 2
            copied = 4 + length(token & 15)
            if not 0 < back <= len(result) or len(result) + copied > most:
                raise ValueError("its compressed data is damaged")
            result += (result[-back : len(result) - back + copied] * (1 + copied // back))[:copied]
    return bytes(result)


_UNPACKERS = {"vtkZLibDataCompressor": inflated, "vtkLZMADataCompressor": _lzma, "vtkLZ4DataCompressor": _lz4}


class _File:
    def __init__(self, data: bytes) -> None:
        # Raw appended data is no XML, so it is cut off first.
        appended = re.search(rb"<AppendedData([^>]*)>\s*_", data)
        self.appendix = data[appended.start() :] if appended else b"</VTKFile>\n"
        self._tail = data[appended.end() : data.rfind(b"</AppendedData>")] if appended else b""
        self._raw = bool(appended and b"raw" in appended[1])
        self.root = parsed(data[: appended.start()] + b"</VTKFile>" if appended else data)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._size = self._dtype(self.root.get("header_type", "UInt32"))
        self._offsets = sorted(int(each.get("offset", 0)) for each in self.root.iter() if each.tag.endswith("Array"))

    def _dtype(self, name: str) -> np.dtype:
        if name not in _TYPES:
            raise ValueError(f"it has numbers of the unknown type '{name}'")
        return np.dtype(_TYPES[name]).newbyteorder(self._order)  # type: ignore[arg-type]

    def array(self, element: Element) -> Array:
        text, dtype = (element.text or "").encode(), self._dtype(element.get("type", ""))
        if element.get("format", "ascii") == "ascii":
            values = numbers_of(text)
            if dtype.kind != "f" and not (np.abs(values) < 2**53).all():
                raise ValueError("a cell has an impossible number")
            return values
        if element.get("format") == "appended":
            start = int(element.get("offset", 0))
            text = self._tail[start : next((each for each in self._offsets if each > start), None)]
        return np.frombuffer(
            self._unpacked(text if self._raw and element.get("format") == "appended" else from_base64(text)), dtype
        )

    def _unpacked(self, block: bytes) -> bytes:
        width, compressor = self._size.itemsize, self.root.get("compressor", "")
        first = int(np.frombuffer(block, self._size, 1)[0])
        if not compressor:
            return block[width : width + first]
        if compressor not in _UNPACKERS:
            raise ValueError(f"it is packed by {compressor}; save it with zlib or no compression")
        _, whole, _, *lengths = map(int, np.frombuffer(block, self._size, 3 + first))
        if first * whole > LARGEST_ARRAY + 2**20:
            raise ValueError("its compressed data unpacks to more than the limit")
        starts, unpack = np.cumsum([(3 + first) * width, *lengths]).tolist(), _UNPACKERS[compressor]
        return b"".join(
            unpack(block[start : start + length], whole) for start, length in zip(starts, lengths, strict=False)
        )


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    file, points, faces = _File(data), [np.empty((0, 3))], list[Polygons]()
    pieces = child(file.root, "PolyData").findall("Piece")
    check_mesh_size(
        label, *(sum(int(piece.get(f"NumberOf{kind}", 0)) for piece in pieces) for kind in ("Points", "Polys"))
    )
    for piece in pieces:
        for kind in (kind for kind in ("Polys", "Strips") if int(piece.get(f"NumberOf{kind}", 0))):
            ends, corners = (
                file.array(child(piece, f"{kind}/DataArray[@Name='{name}']")) for name in ("offsets", "connectivity")
            )
            if len(ends) != int(piece.get(f"NumberOf{kind}", 0)):
                raise ValueError("it has other cells than its header says")
            cells = ending_at(ends, corners.astype(np.int64) + sum(map(len, points)))
            faces.append(cells if kind == "Polys" else unstripped(cells))
            check_mesh_size(label, 0, sum(len(each.sizes) for each in faces))
        own = file.array(child(piece, "Points/DataArray"))
        if len(own) != 3 * int(piece.get("NumberOfPoints", 0)):
            raise ValueError("it has other points than its header says")
        with np.errstate(invalid="ignore"):
            points.append(own.reshape(-1, 3).astype(float))
    return np.concatenate(points), joined(faces)


def stored_space(data: bytes) -> bytes:
    """The text of the field that Slicer calls SPACE."""
    if b'"SPACE"' not in data:
        return b""
    found = (file := _File(data)).root.find("PolyData/FieldData/*[@Name='SPACE']")
    return b"" if found is None else file.array(found).astype(np.uint8).tobytes()


def _element(name: str, values: Array) -> str:
    kind = "Float64" if values.dtype.kind == "f" else "Int64"
    data = values.astype(np.dtype(_TYPES[kind]).newbyteorder("<")).tobytes()
    return (
        f'<DataArray type="{kind}" Name={quoteattr(name)} NumberOfComponents="{values[0].size}" format="binary">'
        f"{to_base64(len(data).to_bytes(8, 'little') + data)}</DataArray>\n"
    )


def write(mesh: Mesh, at_vertices: Mapping[str, Floats] | None = None) -> bytes:
    (sizes, corners), letters = polygons_of(mesh), " ".join(map(str, space_of(mesh).encode()))
    array = f'<Array type="String" Name="SPACE" NumberOfTuples="1" format="ascii">{letters} 0</Array>'
    space = letters and f"<FieldData>{array}</FieldData>"
    return (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<PolyData>{space}<Piece NumberOfPoints="{len(mesh.vertices)}" NumberOfPolys="{len(sizes)}">\n'
        f"<PointData>\n{''.join(_element(*each) for each in (at_vertices or {}).items())}</PointData>\n"
        f"<Points>\n{_element('Points', mesh.vertices)}</Points>\n"
        f"<Polys>\n{_element('connectivity', corners)}{_element('offsets', np.cumsum(sizes))}</Polys>\n"
        "</Piece></PolyData>\n</VTKFile>\n"
    ).encode()


def is_dressed(data: bytes) -> bool:
    return bool(re.search(rb'<(Point|Cell|Field)Data[^>]*>\s*<(Data)?Array|NumberOf(Lines|Verts)="[1-9]', data))


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """The new arrays are text, which suits any packing of the others."""
    file, normals, vertex, face = _File(original), vertex_normals(mesh.vertices, mesh.faces), 0, 0
    of_faces = unit(polygon_normals(mesh))
    pieces = child(file.root, "PolyData").findall("Piece")
    plain = not any(int(piece.get(f"NumberOf{kind}", 0)) for piece in pieces for kind in ("Verts", "Lines", "Strips"))
    for piece in pieces:
        own = slice(vertex, vertex := vertex + int(piece.get("NumberOfPoints", 0)))
        faces = slice(face, face := face + int(piece.get("NumberOfPolys", 0)))
        _fill(child(piece, "Points/DataArray"), mesh.vertices[own])
        for kind, values in (("PointData", normals[own]), ("CellData", of_faces[faces]))[: 1 + plain]:
            for holder in piece.findall(f"{kind}[@Normals]"):
                for array in (array for array in holder if array.get("Name") == holder.get("Normals")):
                    _fill(array, values)
    return tostring(file.root, "utf-8", xml_declaration=True).removesuffix(b"</VTKFile>") + file.appendix


def _fill(array: Element, values: Floats) -> None:
    name = array.get("Name", "Points")
    array.clear()
    array.attrib = {"type": "Float64", "Name": name, "NumberOfComponents": "3", "format": "ascii"}
    array.text = "\n".join(point_lines(values))
