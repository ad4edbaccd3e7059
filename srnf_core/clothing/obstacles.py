"""What cloth must stay outside of."""

from typing import NamedTuple

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import Projector, SurfacePoints
from ..geometry.measures import lengths, unit, vertex_normals
from ..geometry.subdivision import split_long_edges
from ..mesh.prepared import Prepared
from ..mesh.shell import find_shell
from ..support.types import Flags, Floats

_SQUARELY = 0.6  # cosine to the normal, from which a point lies over a surface and not beside its rim
_PROBES_APART = 0.012  # of the size


class Footing(NamedTuple):
    """For each of k points, the closest point of an obstacle."""

    under: SurfacePoints  # in the user's numbering
    places: Floats  # (k, 3)
    normals: Floats  # (k, 3) outward
    heights: Floats  # (k,) along those, and negative inside
    distances: Floats  # (k,)

    @property
    def is_over(self) -> Flags:
        """Whether each lies over or under the surface. Beside the rim of an open one it does neither."""
        return np.abs(self.heights) >= _SQUARELY * self.distances


class Obstacle:
    """The shell that a character has without its hair and capes.

    Parameters
    ----------
    mesh : the character.
    with_extras : whether hair and capes count too.
    """

    def __init__(self, mesh: Prepared, *, with_extras: bool = False) -> None:
        character = Character.of(mesh)
        surface = character.surface
        self._originals = surface.originals
        self._vertices = mesh.vertices[surface.originals]
        faces = surface.faces
        if surface.parts.max() > 0:
            hanging = character.gathered(character.anatomy.hanging)[surface.originals]
            is_firm = (np.bincount(surface.parts, surface.mass * (hanging - 0.5)) < 0)[surface.parts]
            if is_firm.any() and not with_extras:
                faces = faces[is_firm[faces[:, 0]]]
            shell = character.shell if len(faces) == len(surface.faces) else find_shell(surface.vertices, faces)
            faces = faces[shell.shows[faces].any(axis=1)]
            # Some makers' parts are inside out.
            sides = np.bincount(surface.parts, surface.mass * (shell.front - shell.back))[surface.parts]
            faces = np.where(sides[faces[:, :1]] < 0, faces[:, ::-1], faces)
        self._faces = faces
        self._normals = vertex_normals(self._vertices, faces)
        self._projector = Projector(self._vertices, faces)
        self.size = character.size

    def footing(self, points: Floats) -> Footing:
        """Project (k, 3) points onto it."""
        under = self._projector(points)
        places = under.sample(self._vertices)
        normals = unit(under.sample(self._normals))
        heights = np.einsum("ij,ij->i", points - places, normals)
        return Footing(under.renumbered(self._originals), places, normals, heights, lengths(points - places))

    def probes(self) -> tuple[Floats, Floats]:
        """Return (k, 3) points all over it, and their outward normals."""
        values = np.hstack([self._vertices, self._normals])
        values, faces, _ = split_long_edges(values, self._faces, _PROBES_APART * self.size)
        values = values[np.unique(faces)]
        return values[:, :3], unit(values[:, 3:])
