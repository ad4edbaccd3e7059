"""STL, binary and text. It has no vertex list, so corners are numbered as they first appear."""

import re

import numpy as np

from ...geometry.measures import area_normals, unit
from ...mesh.model import Mesh
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats
from .text import lines_of, points_of, space_note

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER_BYTES = 84


def read(data: bytes, label: str) -> tuple[Floats, Polygons]:
    corners = _corners(data, label)
    if len(corners) % 3:
        raise ValueError("a facet does not have 3 corners")
    _, first, index = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    rank = np.argsort(np.argsort(first))
    return corners[np.sort(first)], Polygons.from_rows(rank[index.ravel()].reshape(-1, 3))


def _corners(data: bytes, label: str) -> Floats:
    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    size = _HEADER_BYTES + count * _FACET.itemsize
    # A binary file's title may hold any words, so its length and what follows the title decide.
    if size != len(data) and re.search(rb"outer\s+loop\s+vertex\s", data[:4000].replace(b"\0", b"").lower()):
        lines = lines_of(data)
        if not any(re.match(r"(?i)end\s*solid", line) for line in lines[-3:]):
            raise ValueError("it ends before 'endsolid'")
        return points_of([line[6:] for line in lines if line[:6].lower() == "vertex"])
    check_mesh_size(label, 0, count)
    if size > len(data):
        raise ValueError("it has fewer facets than its header says")
    return np.frombuffer(data, _FACET, count, _HEADER_BYTES)["corners"].reshape(-1, 3)


def write(mesh: Mesh) -> bytes:
    facets = np.zeros(len(mesh.faces), _FACET)
    facets["corners"] = mesh.vertices[mesh.faces]
    facets["normal"] = unit(area_normals(mesh.vertices, mesh.faces))
    return f"srnf {space_note(mesh)}".encode().ljust(80) + len(facets).to_bytes(4, "little") + facets.tobytes()


def is_dressed(data: bytes) -> bool:
    """Some programs keep a colour in each facet's spare bytes."""
    whole = len(data) == _HEADER_BYTES + _FACET.itemsize * int.from_bytes(data[80:_HEADER_BYTES], "little")
    return whole and bool(np.frombuffer(data, _FACET, offset=_HEADER_BYTES)["spare"].any())


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    facets = np.frombuffer(write(mesh), _FACET, offset=_HEADER_BYTES).copy()
    facets["spare"] = np.frombuffer(original, _FACET, offset=_HEADER_BYTES)["spare"]
    return original[:_HEADER_BYTES] + facets.tobytes()
