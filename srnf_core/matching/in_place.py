"""Matching as the meshes stand: clothes, lashes, or a copy of the same surface."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import Projector, SurfacePoints
from ..geometry.measures import diagonal, edge_lengths, lengths, unit, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity
from ..geometry.sampling import systematic_sample
from ..geometry.topology import half_edges, twin_half_edges
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.errors import SrnfError
from ..support.types import Flags, Floats
from .match import Match, MatchSide

_ON_THE_SKIN = 0.0015  # length
_SAME_SURFACE = _ON_THE_SKIN / 10  # length
_LOOSEST_GARMENT = 0.07  # length from the skin
_TIE_NORMAL_WEIGHT = 1e-4

# Whether one mesh is worn by the other.
_SAMPLES = 1500  # vertices
_IN_THE_BOX = 0.8  # share of what is worn that is in the wearer's bounding box
_NEAR_THE_SKIN = 0.75  # share of it that is no looser than the loosest garment
_ALL_OVER = 0.97  # share of it that is on the very skin, or outside it
_USUAL_GAP = 0.04  # median length from a garment to the skin: more admits a ball gown, and a nearby character
_MOST_COVERED = 0.97  # share of the source near the target above which it is a second character
_WHOLE_BODY = 0.3  # certainty from which a shape is nobody's clothes; less takes a suit with a hood for a person
_ONE_FLOOR = 0.02  # of the diagonal
_TEETH_SIZE = 0.35  # of the wearer's diagonal
_TEETH_COSINE = 0.3  # above which a normal agrees with the skin's
_TEETH_AGREEING = 0.6  # the largest share of teeth whose normals agree so
_TINY = 0.04  # of the wearer's area
_INNER_WALL = 0.2  # share that faces the skin
_COVERED_SHARES = 0.6, 0.97  # of the skin
_OUTSIDE_SHARES = 0.7, 0.95  # of a garment that covers that much: the more it covers, the more must be outside
_PARALLEL = 0.55  # mean cosine between the normals of cloth and skin
_TAILORED = 0.85  # mean cosine

# The match itself.
_TRUSTED_DISTANCE = 0.025  # length: more follows the skin further, and tears skirts
_TRUSTED_COSINE = 0.6  # less does the same
_JUMP = 0.01  # length by which neighbours' partners may part, beyond twice their edge
_TOUCHING = 0.02  # share of either that must be near the other
_COPY_TOLERANCE = 3e-4  # length
_COPY_SHARE = 0.99  # of a copy that lies within that length


class Nearest(NamedTuple):
    """For each of n points, the closest point on a surface. Lengths are shares of a given size."""

    points: SurfacePoints
    distance: Floats  # (n,)
    height: Floats  # (n,) along the surface's normal
    facing: Floats  # (n,) the cosine between the two normals

    @classmethod
    def of(cls, points: Floats, normals: Floats, other: Surface, size: float) -> Nearest:
        """Project points onto a surface.

        Parameters
        ----------
        points : (n, 3) positions.
        normals : (n, 3) unit normals. They only choose between faces about equally near, such as two lips.
        other : the surface.
        size : the length that counts as 1, usually the root of the larger surface's area.
        """
        projector = Projector(other.vertices, other.faces, normal_weight=_TIE_NORMAL_WEIGHT * size)
        closest = projector(points, normals, candidates=12)
        offsets = points - closest.sample(other.vertices)
        surface_normals = unit(closest.sample(vertex_normals(other.vertices, other.faces)))
        return cls(
            closest,
            distance=lengths(offsets) / size,
            height=np.einsum("ij,ij->i", offsets, surface_normals) / size,
            facing=np.einsum("ij,ij->i", normals, surface_normals),
        )


def _size(*surfaces: Surface) -> float:
    return float(np.sqrt(max(surface.mass.sum() for surface in surfaces)))


def _project_samples(source: Surface, target: Surface) -> Nearest:
    samples = systematic_sample(source.mass, _SAMPLES)
    normals = vertex_normals(source.vertices, source.faces)[samples]
    return Nearest.of(source.vertices[samples], normals, target, _size(source, target))


def is_worn(wearer: Prepared, worn: Prepared) -> bool:
    """Return whether the second lies on the skin of the first, or on a part of it without being a whole body itself."""
    skin = wearer.surface
    cloth = worn.surface
    margin = _LOOSEST_GARMENT * _size(skin, cloth)
    low = skin.vertices.min(axis=0) - margin
    high = skin.vertices.max(axis=0) + margin
    if np.mean(((cloth.vertices > low) & (cloth.vertices < high)).all(axis=1)) < _IN_THE_BOX:
        return False
    nearest = _project_samples(cloth, skin)
    if np.mean(nearest.distance < _LOOSEST_GARMENT) < _NEAR_THE_SKIN:
        return False
    if np.mean(nearest.distance < _ON_THE_SKIN) > _ALL_OVER:
        return True
    if not _lies_like_cloth(skin, cloth, nearest):
        return False
    # A whole outfit reads as a body, but a second body would cut through the first somewhere.
    is_outside = np.mean(nearest.height > -_ON_THE_SKIN) > _ALL_OVER
    is_tailored = is_outside and np.mean(np.abs(nearest.facing)) > _TAILORED
    return bool(is_tailored or not _are_two_bodies(wearer, worn))


def _are_two_bodies(first: Prepared, second: Prepared) -> bool:
    """Whether they are like two imports, which stand on one floor or about one middle. No others are worth reading."""
    first_points = first.surface.vertices
    second_points = second.surface.vertices
    on_one_floor = abs(first_points[:, 2].min() - second_points[:, 2].min()) < _ONE_FLOOR * diagonal(first_points)
    if not on_one_floor and diagonal(second_points) < diagonal(first_points) / 2:
        return False
    # Clothes that are bound to a rig have its four limbs too, so the shape alone decides.
    return all(Character(Prepared(prepared.mesh)).sureness > _WHOLE_BODY for prepared in (second, first))


def _lies_like_cloth(skin: Surface, cloth: Surface, nearest: Nearest) -> bool:
    """False for two solids on one spot, which cover each other or cut through."""
    gap = np.median(nearest.distance)
    area_ratio = cloth.mass.sum() / skin.mass.sum()
    if gap > _USUAL_GAP or area_ratio > 2:
        return False
    is_compact = diagonal(cloth.vertices) < _TEETH_SIZE * diagonal(skin.vertices)
    is_like_teeth = is_compact and np.mean(nearest.facing > _TEETH_COSINE) < _TEETH_AGREEING
    if (area_ratio < _TINY or is_like_teeth) and gap < min(_USUAL_GAP / 2, np.sqrt(area_ratio) / 2):
        return True  # lashes, eyes or teeth, on either side of the skin
    # Cloth has a hem or an inner wall. A surface with neither is a solid, and a body of its own.
    has_hem = twin_half_edges(cloth.faces)[1].any()
    if not has_hem and np.mean(nearest.facing < -0.5) < _INNER_WALL:
        return False
    covered = np.mean(_project_samples(skin, cloth).distance < _LOOSEST_GARMENT)
    outside = np.mean(nearest.height > -_ON_THE_SKIN)
    return bool(
        outside > np.interp(covered, _COVERED_SHARES, _OUTSIDE_SHARES)
        and covered < _MOST_COVERED
        and np.mean(np.abs(nearest.facing)) > _PARALLEL
    )


def match_in_place(source: Prepared, target: Prepared, place: Similarity | None) -> Match:
    """Match each vertex to the closest point on the other mesh.

    Parameters
    ----------
    source, target : the meshes.
    place : the transform from the target to the source, if it is a copy that stands elsewhere.

    Returns
    -------
    A match whose trusted vertices are held, with a confidence of 1. The others have 0.
    """
    target_surface = target.surface
    if place is not None:
        target_surface = replace(target_surface, vertices=place(target_surface.vertices))
    forward, source_share = _project_side(source.surface, target_surface, is_copy=place is not None)
    backward, target_share = _project_side(target_surface, source.surface, is_copy=place is not None)
    near_share = max(source_share, target_share)
    if near_share < _TOUCHING:
        raise SrnfError(
            f"{source.label} and {target.label} are far apart, so neither lies on the other. "
            "Move one onto the other, or use the fit 'whole' or 'part'."
        )
    doubt = f"where {target.label} is far from {source.label}"
    return Match(forward, backward, near_share, fit="in_place", doubt=doubt)


def _project_side(source: Surface, target: Surface, *, is_copy: bool) -> tuple[MatchSide, float]:
    """One side of the match, and the share of the source's area that is near the target."""
    normals = vertex_normals(source.vertices, source.faces)
    nearest = Nearest.of(source.vertices, normals, target, _size(source, target))
    is_trusted = nearest.distance < _SAME_SURFACE if is_copy else trusted_vertices(source, target, nearest)
    side = MatchSide(
        nearest.points.renumbered(target.originals).take(source.welded),
        unmatched=(nearest.distance > _LOOSEST_GARMENT)[source.welded],
        confidence=is_trusted[source.welded].astype(float),
        held=is_trusted[source.welded],
    )
    return side, float(np.average(nearest.distance < _LOOSEST_GARMENT, weights=source.mass))


def recover_copy_transform(source: Prepared, target: Prepared, match: Match) -> Similarity | None:
    """Recover the transform between two copies of a surface.

    Parameters
    ----------
    source, target : the meshes.
    match : their match in place.

    Returns
    -------
    The transform from the target to the source, or None if the target is something worn and no copy.
    """
    is_trusted = match.target_to_source.confidence > 0.5
    is_trusted[target.surface.loose] = False
    partners = match.target_to_source.points.sample(source.vertices)
    transform = fit_similarity(target.vertices, partners, is_trusted + 1e-300)
    residuals = lengths(transform(target.vertices) - partners)[is_trusted]
    if is_trusted.any() and np.quantile(residuals, _COPY_SHARE) < _COPY_TOLERANCE * _size(source.surface):
        return transform
    return None


def trusted_vertices(source: Surface, target: Surface, nearest: Nearest) -> Flags:
    """Choose the vertices whose closest point is a reliable partner.

    Parameters
    ----------
    source, target : the surfaces.
    nearest : the closest points on the target to the source's n vertices.

    Returns
    -------
    (n,) flags for partners that are near and have a like normal, away from where neighbours' partners jump, as
    between two legs.
    """
    part_signs = np.where(np.bincount(source.parts, source.mass * nearest.facing) < 0, -1, 1)
    cosines = nearest.facing * part_signs[source.parts]
    edges = half_edges(source.faces)
    partners = nearest.points.sample(target.vertices)
    longest = 2 * edge_lengths(source.vertices, source.faces) + _JUMP * _size(source, target)
    jumps = lengths(partners[edges[:, 0]] - partners[edges[:, 1]]) > longest
    is_trusted = (nearest.distance < _TRUSTED_DISTANCE) & (cosines > _TRUSTED_COSINE)
    is_trusted[edges[jumps].ravel()] = False
    return is_trusted | (nearest.distance < _SAME_SURFACE)
