"""STL, binary and text. It has no vertex list, so corners are numbered as they first appear."""

import re

import numpy as np

from ...geometry.measures import area_normals, unit
from ...mesh.model import Mesh
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats
from .text import data_lines, parse_points, space_note

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_TITLE_BYTES = 80
_HEADER_BYTES = 84  # the title, and the count of facets


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    """Read the triangles, and the (n, 3) distinct positions of their corners."""
    corners = _read_text_corners(data) if _is_text(data) else _read_binary_corners(data, label)
    if len(corners) % 3:
        raise ValueError("a facet does not have 3 corners")
    _, first_corners, sorted_indices = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    rank_by_appearance = np.argsort(np.argsort(first_corners))
    faces = rank_by_appearance[sorted_indices.ravel()].reshape(-1, 3)
    return corners[np.sort(first_corners)], Polygons.from_rows(faces)


def _facet_count(data: bytes) -> int:
    return int.from_bytes(data[_TITLE_BYTES:_HEADER_BYTES], "little")


def _binary_length(data: bytes) -> int:
    """Return the length that the file must have if it is binary."""
    return _HEADER_BYTES + _facet_count(data) * _FACET.itemsize


def _is_text(data: bytes) -> bool:
    """A binary file's title may hold any words, so its length and what follows the title decide."""
    beginning = data[:4000].replace(b"\0", b"").lower()
    return _binary_length(data) != len(data) and bool(re.search(rb"outer\s+loop\s+vertex\s", beginning))


def _read_text_corners(data: bytes) -> Floats:
    lines = data_lines(data)
    if not any(re.match(r"(?i)end\s*solid", line) for line in lines[-3:]):
        raise ValueError("it ends before 'endsolid'")
    return parse_points([line[6:] for line in lines if line[:6].lower() == "vertex"])


def _read_binary_corners(data: bytes, label: str) -> Floats:
    check_mesh_size(label, 0, _facet_count(data))
    if _binary_length(data) > len(data):
        raise ValueError("it has fewer facets than its header says")
    return np.frombuffer(data, _FACET, _facet_count(data), _HEADER_BYTES)["corners"].reshape(-1, 3)


def write(mesh: Mesh) -> bytes:
    """Write the mesh's triangles in binary, in single precision."""
    facets = np.zeros(len(mesh.faces), _FACET)
    facets["corners"] = mesh.vertices[mesh.faces]
    facets["normal"] = unit(area_normals(mesh.vertices, mesh.faces))
    title = f"srnf {space_note(mesh)}".encode().ljust(_TITLE_BYTES)
    return title + len(facets).to_bytes(4, "little") + facets.tobytes()


def has_extra_data(data: bytes) -> bool:
    """Tell whether the facets' attribute bytes are in use. Some programs keep a colour there."""
    if _binary_length(data) != len(data):
        return False
    return bool(np.frombuffer(data, _FACET, offset=_HEADER_BYTES)["attribute"].any())


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions and normals."""
    facets = np.frombuffer(write(mesh), _FACET, offset=_HEADER_BYTES).copy()
    facets["attribute"] = np.frombuffer(original, _FACET, offset=_HEADER_BYTES)["attribute"]
    return original[:_HEADER_BYTES] + facets.tobytes()
