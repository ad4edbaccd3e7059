"""Matching a piece to a whole of its kind: its place and size are found, and that region is matched as a whole."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...character.character import Character
from ...geometry.closest_points import Projector
from ...geometry.measures import lengths
from ...geometry.topology import half_edges, submesh, twin_half_edges
from ...mesh.model import Mesh
from ...mesh.prepared import Prepared
from ...support.errors import warn
from ...support.types import Flags, Floats, Ints
from ..coarse.shape import Shape
from ..match import Match, MatchSide
from ..whole import match_shapes
from .large_part import place_by_bending
from .rigid_part import RigidPlacement, place_rigidly

PART_FITS = 0.075  # misfit below which a part is taken for one unasked
_RIGID_MISFITS = 0.6, 1, 1.4  # times that
_RIGID_CONFIDENCES = 0.95, 0.6, 0.1  # at those misfits
_BENT_SCORES = -2.45, -2.05  # of a large piece that is surely right, and surely wrong
_BENT_CONFIDENCES = 0.9, 0.1  # at those scores
_RIVAL = 1.15  # times the best misfit
_COVERED = 0.1  # of the part's size: how far from it the whole counts as covered
_PAST_THE_BOUNDARY = 0.02  # the same, where the closest point is on the part's boundary
_ON_THE_BOUNDARY = 0.99  # barycentric weight


def match_part(part: Shape, whole: Shape, landmarks: Ints, *, max_misfit: float, may_bend: bool) -> Match | None:
    """Match a piece to the region of a whole where it fits best, and warn if it fits another as well.

    Parameters
    ----------
    part, whole : the source and the target.
    landmarks : (k, 2) the user's vertex numbers.
    max_misfit : the worst rigid placement that is accepted, as a length at the part's unit area.
    may_bend : whether a piece that fits nowhere rigidly is tried in other poses.

    Returns
    -------
    The match, or None if the piece has no place.
    """
    source = part.character
    target = whole.character
    pairs = np.column_stack([source.parts.welded[landmarks[:, 0]], target.parts.welded[landmarks[:, 1]]])
    vertices = (source.mesh.vertices - source.centre) / source.size
    placements = place_rigidly(source, whole, pairs)
    fits_rigidly = bool(placements) and placements[0].misfit < PART_FITS
    bent = place_by_bending(part, whole, pairs) if may_bend and not fits_rigidly else None
    if bent is not None:
        area_share = bent.area_share
        offsets = vertices - source.working.points[source.parts.welded]
        placed = bent.points[source.parts.welded] + np.sqrt(area_share) * offsets
        confidence = float(np.interp(bent.score, _BENT_SCORES, _BENT_CONFIDENCES))
        has_rival = bent.has_rival
    elif placements and placements[0].misfit <= max_misfit:
        best = placements[0]
        area_share = best.transform.scale**2
        placed = best.transform(vertices)
        confidence = float(np.interp(best.misfit / PART_FITS, _RIGID_MISFITS, _RIGID_CONFIDENCES))
        has_rival = any(_is_rival(placement, best) for placement in placements[1:])
    else:
        return None

    placed = placed * target.size + target.centre
    centre = ", ".join(f"{value:.3g}" for value in placed.mean(axis=0))
    if has_rival:
        warn(
            f"{source.mesh.label} fits more than one place on {target.mesh.label}, and was put around ({centre}). "
            f"One landmark settles it."
        )
    is_covered = _covered_vertices(source.mesh, target.mesh, placed, np.sqrt(area_share) * target.size)
    is_covered[landmarks[:, 1]] = True
    if not is_covered[target.mesh.faces].all(axis=1).any():
        return None
    forward, backward = _match_region(source.mesh.posed(placed), target.mesh, is_covered, landmarks)
    doubt = f"at ({centre}) on {target.mesh.label}, the best place found for {source.mesh.label}"
    return Match(forward, backward, confidence, fit="part", doubt=doubt)


def _is_rival(placement: RigidPlacement, best: RigidPlacement) -> bool:
    is_elsewhere = lengths(placement.transform.end - best.transform.end) > best.transform.scale / 2
    return bool(placement.misfit < _RIVAL * best.misfit and is_elsewhere)


def _covered_vertices(part: Prepared, whole: Prepared, placed: Floats, size: float) -> Flags:
    """The whole's vertices that lie under the part, whose own are at `placed`, and not beyond its boundary."""
    surface = part.surface
    boundary = half_edges(surface.faces)[twin_half_edges(surface.faces)[1]]
    on_boundary = np.isin(surface.welded, boundary).astype(float)
    closest = Projector(placed, part.faces)(whole.vertices)
    distances = lengths(closest.sample(placed) - whole.vertices)
    is_inside = (closest.sample(on_boundary) < _ON_THE_BOUNDARY) | (distances < _PAST_THE_BOUNDARY * size)
    return (distances < _COVERED * size) & is_inside


def _match_region(part: Prepared, whole: Prepared, is_covered: Flags, landmarks: Ints) -> tuple[MatchSide, MatchSide]:
    """Match the placed part to the covered region as they stand. The rest of the whole is unmatched."""
    covered = np.flatnonzero(is_covered)
    faces, _ = submesh(whole.faces, is_covered)
    region = Prepared(Mesh(whole.vertices[covered], faces, name=whole.mesh.name))
    region_landmarks = np.column_stack([landmarks[:, 0], np.searchsorted(covered, landmarks[:, 1])])
    match = match_shapes(Shape(Character.of(part)), Shape(Character.of(region)), region_landmarks, as_drawn=True)
    forward = match.source_to_target._replace(points=match.source_to_target.points.renumbered(covered))
    nearest = cKDTree(region.vertices).query(whole.vertices)[1]
    backward = MatchSide(
        match.target_to_source.points.take(nearest),
        unmatched=match.target_to_source.unmatched[nearest] | ~is_covered,
        confidence=np.where(is_covered, match.target_to_source.confidence[nearest], 0),
        held=match.target_to_source.is_held()[nearest] & is_covered,
    )
    return forward, backward
