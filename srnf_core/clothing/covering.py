"""Which skin a garment covers, so that it can be masked."""

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import Projector
from ..geometry.measures import lengths, unit, vertex_normals
from ..geometry.topology import adjacency_matrix, half_edges
from ..mesh.prepared import Prepared
from ..mesh.shell import find_shell
from ..support.types import Flags, Floats, Ints

_UNDER = 0.05  # of the size: skin that lies further from the cloth may show in another pose
_SHADED = 0.04  # the share of the sky that covered skin may still see, through a sleeve or under a hem
_HIDES = 0.02  # and the share that the garment must have taken from it
_MARGIN = 1  # rings of vertices that are left at the edge, since a mask takes each face that touches it


def covered_vertices(wearer: Prepared, points: Floats, faces: Ints) -> Flags:
    """Return (n,) flags for the vertices of a character that a garment hides.

    Parameters
    ----------
    wearer : the character, without the garment.
    points, faces : the garment, where it lies on the character.
    """
    character = Character.of(wearer)
    surface = character.surface
    vertices = wearer.vertices[surface.originals]
    together = find_shell(np.vstack([vertices, points]), np.vstack([surface.faces, faces + len(vertices)]))
    sky = np.maximum(together.front, together.back)[: len(vertices)]
    sky_before = np.maximum(character.shell.front, character.shell.back)

    offsets = Projector(points, faces)(vertices).sample(points) - vertices
    is_near = lengths(offsets) < _UNDER * character.size
    is_beneath = np.abs(np.einsum("ij,ij->i", unit(offsets), vertex_normals(vertices, surface.faces))) > 0.7
    shows = ~(is_near & (sky < _SHADED) & (is_beneath | (sky_before - sky > _HIDES)))
    adjacency = adjacency_matrix(half_edges(surface.faces), len(vertices))
    for _ in range(_MARGIN):
        shows |= adjacency @ shows > 0
    return ~shows[surface.welded]
