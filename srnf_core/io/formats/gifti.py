"""GIFTI surfaces."""

import zlib
from xml.etree.ElementTree import Element, tostring

import numpy as np

from ...mesh.model import Mesh
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats
from .cells import inflated
from .markup import child, from_base64, parsed, to_base64
from .text import numbers_of

_TYPES = {"NIFTI_TYPE_FLOAT32": "f4", "NIFTI_TYPE_FLOAT64": "f8", "NIFTI_TYPE_INT32": "i4"}
_IS_PACKED = {"Base64Binary": False, "B64BIN": False, "GZipBase64Binary": True, "B64GZ": True}
_ARRAYS = ("POINTSET", "NIFTI_TYPE_FLOAT32"), ("TRIANGLE", "NIFTI_TYPE_INT32")


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    root = parsed(data)
    points, faces = (child(root, f"DataArray[@Intent='NIFTI_INTENT_{intent}']") for intent, _ in _ARRAYS)
    check_mesh_size(label, int(points.get("Dim0", 0)), int(faces.get("Dim0", 0)))
    return _rows(points), Polygons.from_rows(_rows(faces))


def _rows(array: Element) -> Floats:
    text, count = (child(array, "Data").text or "").encode(), int(array.get("Dim0", 0))
    encoding, by_columns = array.get("Encoding", ""), array.get("ArrayIndexingOrder") == "ColumnMajorOrder"
    if encoding == "ASCII":
        values = numbers_of(text)
        # Text that is laid out as a table is that table, whatever the header says. nibabel writes and reads it so.
        by_columns &= not all(len(line.split()) in (0, 3) for line in text.splitlines())
    elif encoding in _IS_PACKED:
        if array.get("DataType") not in _TYPES:
            raise ValueError(f"it has numbers of the type {array.get('DataType')}; save them as float32 and int32")
        dtype = np.dtype((">" if array.get("Endian") == "BigEndian" else "<") + _TYPES[array.attrib["DataType"]])
        block = from_base64(text)
        values = np.frombuffer(inflated(block, 24 * max(count, 0)) if _IS_PACKED[encoding] else block, dtype)
    elif encoding.startswith("External"):
        raise ValueError("its data lies in another file; save it with the data inside")
    else:
        raise ValueError(f"it has the unknown encoding '{encoding}'; save it as GZipBase64Binary")
    if len(values) != 3 * count:
        raise ValueError("an array holds other numbers than its header says")
    return values.reshape((-1, 3), order="F" if by_columns else "C")


def write(mesh: Mesh) -> bytes:
    arrays = [
        f'<DataArray Intent="NIFTI_INTENT_{intent}" DataType="{kind}" ArrayIndexingOrder="RowMajorOrder" '
        f'Dimensionality="2" Dim0="{len(rows)}" Dim1="3" Encoding="GZipBase64Binary" Endian="LittleEndian" '
        'ExternalFileName="" ExternalFileOffset="0"><Data>'
        f"{to_base64(zlib.compress(rows.astype('<' + _TYPES[kind]).tobytes()))}"
        "</Data></DataArray>\n"
        for (intent, kind), rows in zip(_ARRAYS, (mesh.vertices, mesh.faces), strict=True)
    ]
    return f'<?xml version="1.0"?>\n<GIFTI Version="1.0" NumberOfDataArrays="2">\n{"".join(arrays)}</GIFTI>\n'.encode()


def is_dressed(data: bytes) -> bool:
    return data.count(b"<DataArray") > 2 or b"<MD>" in data or b"<MatrixData>" in data


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    root, path = parsed(original), "DataArray[@Intent='NIFTI_INTENT_POINTSET']"
    old, new = child(root, path), child(parsed(write(mesh)), path)
    old.attrib, child(old, "Data").text = new.attrib, child(new, "Data").text
    return tostring(root, "utf-8", xml_declaration=True)
