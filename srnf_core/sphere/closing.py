"""A mesh as one closed surface of genus 0, or the reason why it is none."""

import numpy as np

from ..geometry.measures import face_areas, sum_rows
from ..geometry.topology import components, half_edges, twin_half_edges
from ..mesh.surface import Surface
from ..support.errors import SrnfError
from ..support.types import Floats, Ints
from .mending import genus, pinches

_LARGEST_HOLE = 0.2  # of the area
_REMEDY = "Repair the mesh, or use the method 'polar', which takes any mesh."


def is_sphere(surface: Surface) -> bool:
    """As it is, with no hole to cap."""
    faces = surface.faces
    return not (surface.parts.any() or twin_half_edges(faces)[1].any() or len(pinches(faces)) or genus(faces))


def closed_sphere(surface: Surface, label: str) -> tuple[Floats, Ints]:
    """The surface's vertices and faces, followed by a cap on each hole."""
    if parts := int(surface.parts.max()):
        raise SrnfError(f"{label} has {parts + 1} separate parts, and a sphere map needs one. {_REMEDY}")
    vertices, faces = _capped(surface.vertices, surface.faces)
    areas = face_areas(vertices, faces)
    if areas[len(surface.faces) :].sum() > _LARGEST_HOLE * areas.sum():
        raise SrnfError(f"{label} has holes too large to close. {_REMEDY}")
    if len(pinches(faces)):
        raise SrnfError(f"{label} has non-manifold edges or vertices. {_REMEDY}")
    if handles := genus(faces):
        raise SrnfError(f"{label} has genus {handles}: it has handles, and a sphere has none. {_REMEDY}")
    return vertices, faces


def _capped(vertices: Floats, faces: Ints) -> tuple[Floats, Ints]:
    rim = half_edges(faces)[twin_half_edges(faces)[1]]
    if not len(rim):
        return vertices, faces
    hole = np.unique(components(rim, len(vertices))[rim[:, 0]], return_inverse=True)[1]
    centres = sum_rows(hole, vertices[rim[:, 0]], hole.max() + 1) / np.bincount(hole)[:, None]
    caps = np.column_stack([rim[:, ::-1], len(vertices) + hole])
    return np.concatenate([vertices, centres]), np.concatenate([faces, caps])
