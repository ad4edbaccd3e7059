"""Which surface of a dressed character stands for its body."""

from typing import NamedTuple

import numpy as np

from ..character.character import SURE, Character
from ..geometry.measures import vertex_normals
from ..geometry.topology import submesh
from ..matching.in_place import Nearest
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..support.types import Flags, Ints

_LOOSEST, _OVER = 0.15, 0.7  # of the size; and the cosine from which cloth lies over skin, not beside its edge
_ON_SKIN = 0.6  # share of a garment that must have skin under it
_MAIN = 0.25  # share of the area from which a part may be the whole body


class Portion(NamedTuple):
    mesh: Prepared
    vertices: Ints  # in the whole

    @classmethod
    def of(cls, whole: Prepared, kept: Flags) -> "Portion":
        if kept.all():
            return cls(whole, np.arange(len(kept)))
        mesh, own = (
            Mesh(whole.vertices[kept], submesh(whole.faces, kept)[0], name=whole.mesh.name),
            np.flatnonzero(kept),
        )
        return cls(Prepared(mesh, whole.skeleton, whole.skin and whole.skin.take(own)), own)


def body_of(whole: Prepared, garments: Ints | None = None) -> Portion:
    """Its bare skin if that is whole, and else all of it. `garments` has a number for each vertex, or −1.

    Games delete the skin under clothes, so a garment with none under it stands in for that skin.
    """
    worn = np.zeros(len(whole.vertices), bool) if garments is None else garments >= 0
    if worn.all():
        return Portion.of(whole, worn)
    rest, kept = Portion.of(whole, ~worn), ~worn
    for number in np.unique(garments[worn]) if garments is not None else ():
        kept |= (own := garments == number) & (not _has_skin_under_it(Portion.of(whole, own).mesh, rest.mesh))
    if (kept & worn).any():
        return Portion.of(whole, kept)
    surface = rest.mesh.detached
    areas = np.bincount(surface.parts, surface.mass)
    if len(areas) > 1 and areas.max() > _MAIN * areas.sum():
        kept[rest.vertices] = (surface.parts == areas.argmax())[surface.welded]
        skin = Portion.of(whole, kept)
        if Character(Prepared(skin.mesh.mesh)).sureness > SURE and _is_as_tall(skin.mesh, rest.mesh):
            return skin
    return rest


def _is_as_tall(part: Prepared, whole: Prepared) -> bool:
    return bool(np.ptp(part.vertices, axis=0).max() > 0.9 * np.ptp(whole.vertices, axis=0).max())


def _has_skin_under_it(garment: Prepared, rest: Prepared) -> bool:
    own, skin = garment.surface, rest.surface
    near = Nearest.of(own.vertices, vertex_normals(own.vertices, own.faces), skin, np.sqrt(skin.mass.sum()))
    return bool(
        np.average((near.distance < _LOOSEST) & (np.abs(near.height) >= _OVER * near.distance), weights=own.mass)
        > _ON_SKIN
    )
