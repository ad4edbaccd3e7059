"""FreeSurfer's triangle surfaces, such as lh.pial. Coordinates stay in FreeSurfer's own surface space."""

import re

import numpy as np

from ...mesh.model import Mesh
from ...mesh.polygons import Polygons
from ...support.limits import check_mesh_size
from ...support.types import Floats

MAGIC = b"\xff\xff\xfe"


def read(data: bytes | bytearray, label: str) -> tuple[Floats, Polygons]:
    if not (header := re.match(MAGIC + rb"[^\n]*\n\n?", data)):
        raise ValueError("it does not start as a triangle surface does")
    vertices, faces = np.frombuffer(data, ">u4", 2, header.end()).tolist()
    check_mesh_size(label, vertices, faces)
    points = np.frombuffer(data, ">f4", 3 * vertices, header.end() + 8)
    corners = np.frombuffer(data, ">i4", 3 * faces, header.end() + 8 + points.nbytes)
    return points.reshape(-1, 3), Polygons.from_rows(corners.reshape(-1, 3))


def write(mesh: Mesh) -> bytes:
    arrays = (
        np.array([len(mesh.vertices), len(mesh.faces)], ">i4"),
        mesh.vertices.astype(">f4"),
        mesh.faces.astype(">i4"),
    )
    return MAGIC + b"created by srnf\n\n" + b"".join(array.tobytes() for array in arrays)


def is_dressed(data: bytes) -> bool:
    """A trailer places the surface in its scan."""
    return b"cras" in data[-100_000:]


def rewrite(original: bytes, mesh: Mesh) -> bytes:
    data = bytearray(original)
    read(data, "")[0][:] = mesh.vertices
    return bytes(data)
