"""Which kind of match two meshes get."""

import numpy as np

from ..character.character import SURE, Character
from ..geometry.closest_points import FacePoints
from ..geometry.measures import area_normals, lengths, mean_point, normalised
from ..geometry.topology import components, half_edges, twin_half_edges
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError, warn
from ..support.progress import listening, report
from ..support.threads import meanwhile
from ..support.types import Ints
from .as_drawn import is_plain, match_as_drawn
from .coarse.shape import Shape
from .fine.faces import with_faces_laid
from .handedness import REMEDY, fits_mirrored, is_limbless, limb_count
from .in_place import is_worn, match_in_place
from .match import Match
from .partial.part import PART_FITS, match_part
from .same_surface import placement_of_copy
from .whole import match_shapes, shapes_of

_WIDE_OPEN = 0.55  # length of the rim from which a mesh counts as cut: less takes an open neck or mouth for a cut
_ONE_PIECE = 0.9  # share of the area
_LOPSIDED = 0.025  # length of the mean normal, which is 0 on a closed surface


def standing_match(source: Prepared, target: Prepared, landmarks: Ints, fit: str) -> Match | None:
    """The match in place, if that is asked for or plain to see. It is quick, and depends on where the meshes stand."""
    if fit != "in_place" and (fit != "auto" or len(landmarks)):
        return None
    place = placement_of_copy(source.surface.vertices, target.surface.vertices)
    if fit == "auto" and not place and not is_worn(source, target):
        return None
    match = match_in_place(source, target, place)
    for way, (own, other) in ((match.there, landmarks.T), (match.back, landmarks.T[::-1])):
        way.onto.corners[own], way.onto.weights[own] = FacePoints.at_vertices(other)
        way.confidence[own] = 1
    return match


def searched_match(
    source: Prepared, target: Prepared, landmarks: Ints, fit: str, *, reflect: bool, as_drawn: bool
) -> Match:
    """Whole to whole, or part to whole. With `as_drawn`, shapes that have no anatomy are matched as they stand."""
    match = _searched(source, target, landmarks, fit, reflect=reflect, as_drawn=as_drawn)
    return match if match.as_drawn or match.reflected else with_faces_laid(source, target, match)


def _searched(source: Prepared, target: Prepared, landmarks: Ints, fit: str, *, reflect: bool, as_drawn: bool) -> Match:
    if fit == "part":
        if match := _as_part(source, target, landmarks, np.inf):
            return match
        raise SrnfError(
            f"Neither {source.label} nor {target.label} has a place on the other. "
            "Check the landmarks, or use the fit 'whole'."
        )
    report(0, "Reading the meshes")
    shapes = shapes_of(source, target)
    if as_drawn and not len(landmarks) and any(is_plain(shape) for shape in shapes):
        return match_as_drawn(*shapes)
    if fit == "auto" and (match := _if_plainly_a_part(source, target, shapes, landmarks)):
        return match
    with listening(None):
        mirrored = fits_mirrored(*shapes, reflect=reflect)
    if mirrored and reflect:
        return match_shapes(shapes[0], Shape(Character(target.mirrored())), landmarks)._replace(reflected=True)
    if mirrored:
        warn(f"{target.label} fits {source.label} far better as its mirror image: {REMEDY}")
    with meanwhile(lambda: shapes[0].character.face() and shapes[1].character.face()):
        return match_shapes(shapes[0], shapes[1], landmarks)


def _as_part(source: Prepared, target: Prepared, landmarks: Ints, least: float) -> Match | None:
    order = 1 if _is_the_part(source, target) else -1
    part, whole = (Shape(Character.of(mesh)) for mesh in (source, target)[::order])
    may_bend = least == np.inf or (_is_cut_open(part.character) and not _is_cut_open(whole.character))
    match = match_part(
        part,
        whole,
        landmarks[:, ::order],
        least=least,
        may_bend=may_bend and limb_count(part) > 1,
    )
    return match.reversed() if match and order < 0 else match


def _is_cut_open(body: Character) -> bool:
    """Whether it is one piece with wide openings, as a scan is. A character's many pieces are all open."""
    surface = body.parts
    rim = half_edges(surface.faces)[twin_half_edges(surface.faces)[1]]
    around = np.bincount(components(rim, len(surface.mass))[rim[:, 0]], lengths(np.subtract(*surface.vertices[rim.T])))
    return bool(np.bincount(surface.parts, surface.mass).max() > _ONE_PIECE and np.sum(around**2) > _WIDE_OPEN**2)


def _is_the_part(first: Prepared, second: Prepared) -> bool:
    """Whether the first is the part: at any size, a part is the more compact, and the more open."""

    def sprawl(mesh: Prepared) -> float:
        surface = mesh.surface
        opening = lengths(area_normals(surface.vertices, surface.faces).sum(axis=0)) / surface.mass.sum()
        points = normalised(surface.vertices, surface.faces)[0]
        return float(np.sqrt(np.average(lengths(points) ** 2, weights=surface.mass)) - opening)

    cut = [_is_cut_open(Character.of(mesh)) for mesh in (first, second)]
    return cut[0] if cut[0] != cut[1] else sprawl(first) < sprawl(second)


def _if_plainly_a_part(
    source: Prepared, target: Prepared, shapes: tuple[Shape, Shape], landmarks: Ints
) -> Match | None:
    """Tried where one of the two has limbs, and the other is cut open or has none."""
    if all(shape.character.sureness > SURE for shape in shapes):
        return None
    limbless = [is_limbless(shape) for shape in shapes]
    opening = [lengths(mean_point(shape.levels[0].normals, shape.levels[0].mass)) > _LOPSIDED for shape in shapes]
    if (
        limbless[0] == limbless[1]
        and opening[0] == opening[1]
        and len({_is_cut_open(shape.character) for shape in shapes}) == 1
    ):
        return None
    part = shapes[0] if _is_the_part(source, target) else shapes[1]
    if len(part.character.mirrors) > 1 or is_limbless(shapes[1 - shapes.index(part)]):
        return None  # a ball or a rod fits the end of any limb
    return _as_part(source, target, landmarks, PART_FITS)
