"""GIFTI surfaces."""

import zlib
from xml.etree.ElementTree import Element, tostring

import numpy as np

from ...mesh.model import Mesh
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Array, Floats
from .cells import decompress_zlib
from .markup import find_child, from_base64, parse_xml, to_base64
from .text import parse_numbers

_TYPES = {"NIFTI_TYPE_FLOAT32": "f4", "NIFTI_TYPE_FLOAT64": "f8", "NIFTI_TYPE_INT32": "i4"}
_IS_COMPRESSED = {"Base64Binary": False, "B64BIN": False, "GZipBase64Binary": True, "B64GZ": True}
_POINTS_PATH = "DataArray[@Intent='NIFTI_INTENT_POINTSET']"
_TRIANGLES_PATH = "DataArray[@Intent='NIFTI_INTENT_TRIANGLE']"
_MAX_ROW_BYTES = 24  # three doubles


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    """Read the (n, 3) vertices and the triangles."""
    root = parse_xml(data)
    points = find_child(root, _POINTS_PATH)
    triangles = find_child(root, _TRIANGLES_PATH)
    check_mesh_size(label, int(points.get("Dim0", 0)), int(triangles.get("Dim0", 0)))
    return _read_array(points), Polygons.from_rows(_read_array(triangles))


def _read_array(element: Element) -> Floats:
    """Read a DataArray of shape (rows, 3)."""
    text = (find_child(element, "Data").text or "").encode()
    row_count = int(element.get("Dim0", 0))
    encoding = element.get("Encoding", "")
    is_column_major = element.get("ArrayIndexingOrder") == "ColumnMajorOrder"
    if encoding == "ASCII":
        values = parse_numbers(text)
        # Text that is laid out as a table is that table, whatever the header says. nibabel writes and reads it so.
        if all(len(line.split()) in (0, 3) for line in text.splitlines()):
            is_column_major = False
    elif encoding in _IS_COMPRESSED:
        data_type = element.get("DataType")
        if data_type not in _TYPES:
            raise ValueError(f"it has numbers of the type {data_type}; save them as float32 and int32")
        byte_order = ">" if element.get("Endian") == "BigEndian" else "<"
        block = from_base64(text)
        if _IS_COMPRESSED[encoding]:
            block = decompress_zlib(block, _MAX_ROW_BYTES * max(row_count, 0))
        values = np.frombuffer(block, np.dtype(byte_order + _TYPES[data_type]))
    elif encoding.startswith("External"):
        raise ValueError("its data lies in another file; save it with the data inside")
    else:
        raise ValueError(f"it has the unknown encoding '{encoding}'; save it as GZipBase64Binary")
    if len(values) != 3 * row_count:
        raise ValueError("an array holds other numbers than its header says")
    return values.reshape((-1, 3), order="F" if is_column_major else "C")


def _format_array(intent: str, data_type: str, rows: Array) -> str:
    block = zlib.compress(rows.astype("<" + _TYPES[data_type]).tobytes())
    return (
        f'<DataArray Intent="NIFTI_INTENT_{intent}" DataType="{data_type}" ArrayIndexingOrder="RowMajorOrder" '
        f'Dimensionality="2" Dim0="{len(rows)}" Dim1="3" Encoding="GZipBase64Binary" Endian="LittleEndian" '
        f'ExternalFileName="" ExternalFileOffset="0"><Data>{to_base64(block)}</Data></DataArray>\n'
    )


def write(mesh: Mesh) -> bytes:
    """Write the mesh's triangles, compressed and in single precision."""
    points = _format_array("POINTSET", "NIFTI_TYPE_FLOAT32", mesh.vertices)
    triangles = _format_array("TRIANGLE", "NIFTI_TYPE_INT32", mesh.faces)
    return (
        f'<?xml version="1.0"?>\n<GIFTI Version="1.0" NumberOfDataArrays="2">\n{points}{triangles}</GIFTI>\n'.encode()
    )


def has_extra_data(data: bytes) -> bool:
    """Tell whether the file has further arrays, metadata or a transform."""
    return data.count(b"<DataArray") > 2 or b"<MD>" in data or b"<MatrixData>" in data


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions."""
    root = parse_xml(original)
    old_points = find_child(root, _POINTS_PATH)
    new_points = find_child(parse_xml(write(mesh)), _POINTS_PATH)
    old_points.attrib = new_points.attrib
    find_child(old_points, "Data").text = find_child(new_points, "Data").text
    return tostring(root, "utf-8", xml_declaration=True)
