"""What cloth must stay outside of."""

import numpy as np
from scipy.spatial import cKDTree

from ..character.character import Character
from ..character.outside import sample_visible_points
from ..geometry.closest_points import Projector
from ..geometry.measures import area_normals, lengths, unit, vertex_normals
from ..mesh.prepared import Prepared
from ..support.types import Floats

_SHOWN = 0.003  # of the size: a face this near the plane of a point that shows, shows too
_DEEPEST = 0.06  # of the size: no point is pushed further at once
_AGAINST = -0.2  # cosine to a garment's outward way, below which a surface is another limb's


class Obstacle:
    """A character's surface without its hair and capes; and then its outermost layer, where it has several."""

    def __init__(self, whole: Prepared) -> None:
        surface, character = whole.surface, Character.of(whole)
        points, self._size = surface.vertices, float(np.sqrt(surface.mass.sum()))
        hanging = character.gathered(character.anatomy.hanging)[surface.originals]
        firm = (np.bincount(surface.parts, surface.mass * (hanging - 0.5)) < 0)[surface.parts]
        faces = surface.faces[firm[surface.faces[:, 0]]] if firm.any() else surface.faces
        _, seen, normals = sample_visible_points(points, faces)
        centres = points[faces].mean(axis=1)
        near = cKDTree(seen).query(centres, 3)[1]
        shown = (
            np.abs(np.einsum("fki,fki->fk", centres[:, None] - seen[near], normals[near])).min(axis=1)
            < _SHOWN * self._size
        )
        # Some makers' parts are inside out.
        parts, agreement = (
            surface.parts[faces[:, 0]],
            np.einsum("fi,fi->f", area_normals(points, faces), normals[near[:, 0]]),
        )
        faces = np.where((np.bincount(parts, agreement * shown) < 0)[parts, None], faces[:, ::-1], faces)
        self._points, self._normals = points, vertex_normals(points, faces)
        is_layered = len(np.unique(parts)) > 1 and bool(shown.any())
        self._layers = [Projector(points, own) for own in (faces, *[faces[shown]] * is_layered)]

    def pushes(self, points: Floats, gaps: Floats, outward: Floats) -> Floats:
        """(n, 3): what takes each point to at least its gap above the surface."""
        total = np.zeros_like(points)
        for layer in self._layers:
            under = layer(points + total, candidates=8)
            normals, offsets = unit(under.sample(self._normals)), points + total - under.sample(self._points)
            heights = np.einsum("ni,ni->n", offsets, normals)
            # Beside the rim of an open surface, a point is neither over it nor under it.
            is_over = (np.abs(heights) >= 0.6 * lengths(offsets)) & (lengths(offsets) < _DEEPEST * self._size)
            is_own = (np.einsum("ni,ni->n", normals, outward) > _AGAINST) | (len(self._layers) == 1)
            total += np.where(is_over & is_own, np.maximum(gaps - heights, 0), 0)[:, None] * normals
        return total
