"""A mesh as one closed surface of genus 0, or the reason why it is none."""

from ..geometry.manifolds import cap_holes, genus, non_manifold_vertices
from ..geometry.measures import face_areas
from ..geometry.topology import twin_half_edges
from ..mesh.surface import Surface
from ..support.errors import SrnfError
from ..support.types import Floats, Ints

_MAX_HOLE_AREA = 0.2  # of the closed surface's area
_REMEDY = "Repair the mesh, or use the method 'polar', which takes any mesh."


def is_sphere(surface: Surface) -> bool:
    """Tell whether the surface is one closed manifold of genus 0 as it stands, with no hole to cap."""
    if surface.parts.any():
        return False
    _, on_boundary = twin_half_edges(surface.faces)
    return not on_boundary.any() and len(non_manifold_vertices(surface.faces)) == 0 and genus(surface.faces) == 0


def close_to_sphere(surface: Surface, label: str) -> tuple[Floats, Ints]:
    """Cap the holes of a surface, and refuse it unless it is then a topological sphere.

    Parameters
    ----------
    surface : the repaired mesh.
    label : its name in error messages.

    Returns
    -------
    vertices : (n + holes, 3) the surface's vertices, followed by the centre of each hole.
    faces : (m, 3) the surface's faces, followed by a fan on each hole. A fan's third corner is its centre.
    """
    part_count = int(surface.parts.max()) + 1
    if part_count > 1:
        raise SrnfError(f"{label} has {part_count} separate parts, and a sphere map needs one. {_REMEDY}")
    vertices, faces = cap_holes(surface.vertices, surface.faces)
    areas = face_areas(vertices, faces)
    hole_area = areas[len(surface.faces) :].sum()
    if hole_area > _MAX_HOLE_AREA * areas.sum():
        raise SrnfError(f"{label} has holes too large to close. {_REMEDY}")
    if len(non_manifold_vertices(faces)):
        raise SrnfError(f"{label} has non-manifold edges or vertices. {_REMEDY}")
    if handles := genus(faces):
        raise SrnfError(f"{label} has genus {handles}: it has handles, and a sphere has none. {_REMEDY}")
    return vertices, faces
