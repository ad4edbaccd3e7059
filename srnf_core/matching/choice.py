"""Which kind of match two meshes get."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..character.character import SURE, Character
from ..geometry.measures import area_normals, lengths, mean_point, normalise_to_unit_area
from ..geometry.topology import components, half_edges, twin_half_edges
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError, warn
from ..support.progress import listening, report
from ..support.threads import run_in_background
from ..support.types import Ints
from .as_drawn import is_plain, match_as_drawn
from .coarse.shape import Shape
from .fine.faces import align_faces
from .handedness import REMEDY, fits_mirrored, is_limbless, limb_count
from .in_place import is_worn, match_in_place
from .match import Match
from .partial.part import PART_FITS, match_part
from .same_surface import align_copy
from .shells import match_shells
from .whole import build_shapes, match_shapes

_WIDE_OPEN = 0.55  # length of the boundary from which a mesh is cut: less takes an open neck or mouth for a cut
_ONE_PIECE = 0.9  # share of the area
_LOPSIDED = 0.025  # length of the mean normal, which is 0 on a closed surface


def standing_match(source: Prepared, target: Prepared, landmarks: Ints, fit: str) -> Match | None:
    """Match in place, if that is asked for or plain to see. It is quick, and depends on where the meshes stand.

    Parameters
    ----------
    source, target : the meshes.
    landmarks : (k, 2) the user's vertex numbers.
    fit : one of `FITS`.

    Returns
    -------
    None if the meshes need a search.
    """
    may_choose = fit == "auto" and not len(landmarks)
    if fit != "in_place" and not may_choose:
        return None
    copy_transform = align_copy(source.surface.vertices, target.surface.vertices)
    if may_choose and copy_transform is None and not is_worn(source, target):
        return None
    match = match_in_place(source, target, copy_transform)
    source_vertices, target_vertices = landmarks.T
    return match._replace(
        source_to_target=match.source_to_target.with_landmarks(source_vertices, target_vertices),
        target_to_source=match.target_to_source.with_landmarks(target_vertices, source_vertices),
    )


def search_match(
    source: Prepared, target: Prepared, landmarks: Ints, fit: str, *, reflect: bool, as_drawn: bool
) -> Match:
    """Match whole to whole, or part to whole, wherever the meshes stand.

    Parameters
    ----------
    source, target : the meshes.
    landmarks : (k, 2) the user's vertex numbers.
    fit : "auto", "whole" or "part".
    reflect : whether the target may be matched as its mirror image.
    as_drawn : whether shapes that have no anatomy are matched as they stand.
    """

    def find_faces() -> object:
        return Character.of(source).face() and Character.of(target).face()

    search = partial(_search, fit=fit, reflect=reflect, as_drawn=as_drawn, meanwhile=find_faces)
    report(0, "Reading the meshes")
    if fit == "part" or reflect:
        match = search(source, target, landmarks)
    else:
        match = match_shells(source, target, landmarks, search)
    if match.as_drawn or match.reflected:
        return match
    return align_faces(source, target, match)


def _search(
    source: Prepared,
    target: Prepared,
    landmarks: Ints,
    fit: str,
    *,
    reflect: bool,
    as_drawn: bool,
    meanwhile: Callable[[], object],
) -> Match:
    if fit == "part":
        match = _match_as_part(source, target, landmarks, np.inf)
        if match is None:
            raise SrnfError(
                f"Neither {source.label} nor {target.label} has a place on the other. "
                "Check the landmarks, or use the fit 'whole'."
            )
        return match
    source_shape, target_shape = build_shapes(source, target)
    if as_drawn and not len(landmarks) and (is_plain(source_shape) or is_plain(target_shape)):
        return match_as_drawn(source_shape, target_shape)
    if fit == "auto" and _may_be_part_and_whole(source_shape, target_shape):
        match = _match_as_part(source, target, landmarks, PART_FITS)
        if match is not None:
            return match
    with listening(None):
        is_mirrored = fits_mirrored(source_shape, target_shape, reflect=reflect)
    if is_mirrored and reflect:
        mirror_image = Shape(Character(target.mirrored()))
        return match_shapes(source_shape, mirror_image, landmarks)._replace(reflected=True)
    if is_mirrored:
        warn(f"{target.label} fits {source.label} far better as its mirror image: {REMEDY}")
    with run_in_background(meanwhile):
        return match_shapes(source_shape, target_shape, landmarks)


def _match_as_part(source: Prepared, target: Prepared, landmarks: Ints, max_misfit: float) -> Match | None:
    source_is_part = _is_the_part(source, target)
    if not source_is_part:
        source, target = target, source
        landmarks = landmarks[:, ::-1]
    part = Shape(Character.of(source))
    whole = Shape(Character.of(target))
    may_bend = max_misfit == np.inf or (_is_cut_open(part.character) and not _is_cut_open(whole.character))
    match = match_part(part, whole, landmarks, max_misfit=max_misfit, may_bend=may_bend and limb_count(part) > 1)
    if match is None or source_is_part:
        return match
    return match.reversed()


def _is_cut_open(character: Character) -> bool:
    """Whether it is one piece with wide openings, as a scan is. A character's many pieces are all open."""
    surface = character.parts
    boundary = half_edges(surface.faces)[twin_half_edges(surface.faces)[1]]
    loops = components(boundary, len(surface.mass))[boundary[:, 0]]
    perimeters = np.bincount(loops, lengths(np.subtract(*surface.vertices[boundary.T])))
    is_one_piece = np.bincount(surface.parts, surface.mass).max() > _ONE_PIECE
    return bool(is_one_piece and np.sum(perimeters**2) > _WIDE_OPEN**2)


def _is_the_part(first: Prepared, second: Prepared) -> bool:
    """Whether the first is the part: at any size, a part is the more compact, and the more open."""
    first_is_cut = _is_cut_open(Character.of(first))
    if first_is_cut != _is_cut_open(Character.of(second)):
        return first_is_cut
    return _sprawl(first) < _sprawl(second)


def _sprawl(mesh: Prepared) -> float:
    """The radius of gyration at unit area, less the length of the mean normal."""
    surface = mesh.surface
    opening = lengths(area_normals(surface.vertices, surface.faces).sum(axis=0)) / surface.mass.sum()
    points = normalise_to_unit_area(surface.vertices, surface.faces)[0]
    return float(np.sqrt(np.average(lengths(points) ** 2, weights=surface.mass)) - opening)


def _is_lopsided(shape: Shape) -> bool:
    return bool(lengths(mean_point(shape.levels[0].normals, shape.levels[0].mass)) > _LOPSIDED)


def _may_be_part_and_whole(source: Shape, target: Shape) -> bool:
    """Whether one of the two has limbs, and the other is cut open or has none."""
    if source.character.sureness > SURE and target.character.sureness > SURE:
        return False
    if (
        is_limbless(source) == is_limbless(target)
        and _is_lopsided(source) == _is_lopsided(target)
        and _is_cut_open(source.character) == _is_cut_open(target.character)
    ):
        return False
    part, whole = (source, target) if _is_the_part(source.character.mesh, target.character.mesh) else (target, source)
    # A ball or a rod, with its many planes of symmetry, fits the end of any limb.
    return len(part.character.mirrors) <= 1 and not is_limbless(whole)
