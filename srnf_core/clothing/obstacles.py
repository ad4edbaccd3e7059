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
_HANGS = 0.5  # the mean over a part, from which it is hair or a cape
_HAIR = 0.17  # a part that hangs this much is hair, if as much of it is on the head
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


def on_head_or_hands(character: Character) -> Floats:
    """Return each of the user's vertices' share in the head and the hands, which come out of clothes."""
    return character.gathered(character.anatomy.share("head", "hand"))


def _is_firm(character: Character) -> Flags:
    """Which vertices of its surface are on parts that clothes must go over. Hair and capes go over the clothes."""
    surface = character.surface
    anatomy = character.anatomy
    areas = np.bincount(surface.parts, surface.mass) + 1e-300
    hanging, on_the_head = (
        np.bincount(surface.parts, surface.mass * character.gathered(values)[surface.originals]) / areas
        for values in (anatomy.hanging, anatomy.share("head"))
    )
    # Long hair that lies on the back reads as the back there.
    is_hair = (hanging > _HAIR) & (on_the_head > _HAIR) & (areas < areas.max())
    return ((hanging < _HANGS) & ~is_hair)[surface.parts]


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
            is_firm = _is_firm(character)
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
        self.on_head_or_hands = on_head_or_hands(character)

    def footing(self, points: Floats) -> Footing:
        """Project (k, 3) points onto it."""
        under = self._projector(points)
        places = under.sample(self._vertices)
        normals = unit(under.sample(self._normals))
        heights = np.einsum("ij,ij->i", points - places, normals)
        return Footing(under.renumbered(self._originals), places, normals, heights, lengths(points - places))

    def probes(self) -> tuple[Floats, Floats, Floats]:
        """Return (k, 3) points all over it, their outward normals, and their (k,) shares in the head and the hands."""
        values = np.column_stack([self._vertices, self._normals, self.on_head_or_hands[self._originals]])
        values, faces, _ = split_long_edges(values, self._faces, _PROBES_APART * self.size)
        values = values[np.unique(faces)]
        return values[:, :3], unit(values[:, 3:6]), values[:, 6]
