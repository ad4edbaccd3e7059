"""FreeSurfer's triangle surfaces, such as lh.pial. Coordinates stay in FreeSurfer's own surface space."""

import re

import numpy as np

from ...mesh.model import Mesh
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats

MAGIC = b"\xff\xff\xfe"
_TRAILER_BYTES = 100_000  # at most


def read(data: bytes | bytearray, label: str) -> tuple[Floats, Polygons]:
    """Read the (n, 3) vertices and the triangles, as views of `data`."""
    header = re.match(MAGIC + rb"[^\n]*\n\n?", data)
    if not header:
        raise ValueError("it does not start as a triangle surface does")
    counts = np.frombuffer(data, ">u4", 2, header.end())
    vertex_count, face_count = counts.tolist()
    check_mesh_size(label, vertex_count, face_count)
    points_offset = header.end() + counts.nbytes
    points = np.frombuffer(data, ">f4", 3 * vertex_count, points_offset)
    corners = np.frombuffer(data, ">i4", 3 * face_count, points_offset + points.nbytes)
    return points.reshape(-1, 3), Polygons.from_rows(corners.reshape(-1, 3))


def write(mesh: Mesh) -> bytes:
    """Write the mesh's triangles, in single precision."""
    counts = np.array([len(mesh.vertices), len(mesh.faces)], ">i4")
    arrays = counts, mesh.vertices.astype(">f4"), mesh.faces.astype(">i4")
    return MAGIC + b"created by srnf\n\n" + b"".join(array.tobytes() for array in arrays)


def has_extra_data(data: bytes) -> bool:
    """Tell whether the file has the trailer that places the surface in its scan."""
    return b"cras" in data[-_TRAILER_BYTES:]


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    """Return the original file with the mesh's positions."""
    data = bytearray(original)
    points, _ = read(data, "")
    points[:] = mesh.vertices
    return bytes(data)
