"""A mesh as one closed surface of genus 0, or the reason why it is none."""

from ..geometry.manifolds import capped, genus, pinches
from ..geometry.measures import face_areas
from ..geometry.topology import twin_half_edges
from ..mesh.surface import Surface
from ..support.errors import SrnfError
from ..support.types import Floats, Ints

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
    vertices, faces = capped(surface.vertices, surface.faces)
    areas = face_areas(vertices, faces)
    if areas[len(surface.faces) :].sum() > _LARGEST_HOLE * areas.sum():
        raise SrnfError(f"{label} has holes too large to close. {_REMEDY}")
    if len(pinches(faces)):
        raise SrnfError(f"{label} has non-manifold edges or vertices. {_REMEDY}")
    if handles := genus(faces):
        raise SrnfError(f"{label} has genus {handles}: it has handles, and a sphere has none. {_REMEDY}")
    return vertices, faces
