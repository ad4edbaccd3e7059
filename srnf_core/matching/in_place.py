"""Matching as the meshes stand: clothes, lashes, or a copy of the same surface."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import FacePoints, Projector
from ..geometry.measures import diagonal, edge_lengths, lengths, unit, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity
from ..geometry.sampling import systematic_sample
from ..geometry.topology import half_edges, twin_half_edges
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.errors import SrnfError
from ..support.types import Flags, Floats
from .match import Match, OneWay

_ON_THE_SKIN, _WORN_REACH = 0.0015, 0.07  # lengths: the same surface, and the loosest garment
_USUAL_GAP = 0.04  # median length from a garment to the skin: more admits a ball gown, and a nearby character
_MOST_COVERED = 0.97  # share of the source near the target above which it is a second character
_WHOLE_BODY = 0.3  # certainty from which a shape is nobody's clothes; less takes a suit with a hood for a person
_TRUSTED_REACH, _TRUSTED_FACING = 0.025, 0.6  # length and cosine: looser follows the skin further, and tears skirts
_SAMPLES = 1500
_TIE_NORMAL = 1e-4  # weight
# Shares of what is worn: in the wearer's box, near it, and on its very skin.
_IN_THE_BOX, _IN_REACH, _ALL_OVER = 0.8, 0.75, 0.97
_ONE_FLOOR = 0.02  # of the diagonal
# Of teeth: a share of the diagonal, a cosine, and the share that has it.
_COMPACT, _ALONG, _SELDOM_ALONG = 0.35, 0.3, 0.6
_TINY = 0.04  # of the wearer's area
_INNER_WALL = 0.2  # share that faces the skin
# The more of the skin it covers, the more of it must be outside; and a mean cosine.
_COVERING, _OUTSIDE, _PARALLEL = (0.6, 0.97), (0.7, 0.95), 0.55
_TAILORED = 0.85  # mean cosine
_SAME_SURFACE = _ON_THE_SKIN / 10  # length
_TOUCHING = 0.02  # share of either that must be near the other
_COPY_SHARE, _COPY_MISS = 0.99, 3e-4  # so much of a copy lies within this length
_JUMP = 0.01  # length by which neighbours' partners may part, beyond twice their edge


class Nearest(NamedTuple):
    """For each vertex of one surface, the nearest place on another. Lengths are shares of the larger one's size."""

    onto: FacePoints
    distance: Floats
    height: Floats  # along the other's normal
    facing: Floats  # the cosine between the two normals

    @classmethod
    def of(cls, points: Floats, normals: Floats, other: Surface, size: float) -> Nearest:
        # The normal only chooses between places about equally near, such as two lips.
        onto = Projector(other.vertices, other.faces, normal_weight=_TIE_NORMAL * size)(points, normals, candidates=12)
        offsets, there = (
            points - onto.sample(other.vertices),
            unit(onto.sample(vertex_normals(other.vertices, other.faces))),
        )
        return cls(
            onto,
            lengths(offsets) / size,
            np.einsum("ij,ij->i", offsets, there) / size,
            np.einsum("ij,ij->i", normals, there),
        )


def _size(*surfaces: Surface) -> float:
    return float(np.sqrt(max(surface.mass.sum() for surface in surfaces)))


def _sampled(own: Surface, other: Surface) -> Nearest:
    chosen = systematic_sample(own.mass, _SAMPLES)
    return Nearest.of(own.vertices[chosen], vertex_normals(own.vertices, own.faces)[chosen], other, _size(own, other))


def is_worn(wearer: Prepared, worn: Prepared) -> bool:
    """Whether the second lies on the skin of the first, or on a part of it without being a whole body itself."""
    source, target = wearer.surface, worn.surface
    slack = _WORN_REACH * _size(source, target)
    low, high = source.vertices.min(axis=0) - slack, source.vertices.max(axis=0) + slack
    if np.mean(((target.vertices > low) & (target.vertices < high)).all(axis=1)) < _IN_THE_BOX:
        return False
    on = _sampled(target, source)
    if np.mean(on.distance < _WORN_REACH) < _IN_REACH:
        return False
    if np.mean(on.distance < _ON_THE_SKIN) > _ALL_OVER:
        return True
    # A whole outfit reads as a body, but a second body would cut through the first somewhere.
    is_tailored = np.mean(on.height > -_ON_THE_SKIN) > _ALL_OVER and np.mean(np.abs(on.facing)) > _TAILORED
    return _lies_like_cloth(source, target, on) and bool(is_tailored or not _are_two_bodies(wearer, worn))


def _are_two_bodies(first: Prepared, second: Prepared) -> bool:
    """As two imports are, which stand on one floor or about one middle. Nothing else is worth reading."""
    own, other = first.surface.vertices, second.surface.vertices
    on_one_floor = abs(own[:, 2].min() - other[:, 2].min()) < _ONE_FLOOR * diagonal(own)
    if not on_one_floor and diagonal(other) < diagonal(own) / 2:
        return False
    # Clothes that are bound to a rig have its four limbs too, so the shape alone decides.
    return all(Character(Prepared(each.mesh)).sureness > _WHOLE_BODY for each in (second, first))


def _lies_like_cloth(source: Surface, target: Surface, on: Nearest) -> bool:
    """Two solids on one spot cover each other, or cut through."""
    gap, area = np.median(on.distance), target.mass.sum() / source.mass.sum()
    if gap > _USUAL_GAP or area > 2:
        return False
    compact = (
        diagonal(target.vertices) < _COMPACT * diagonal(source.vertices) and np.mean(on.facing > _ALONG) < _SELDOM_ALONG
    )
    if (area < _TINY or compact) and gap < min(_USUAL_GAP / 2, np.sqrt(area) / 2):
        return True  # lashes, eyes or teeth, on either side of the skin
    # Cloth has a hem or an inner wall. A surface with neither is a solid, and a body of its own.
    if not twin_half_edges(target.faces)[1].any() and np.mean(on.facing < -0.5) < _INNER_WALL:
        return False
    covered = np.mean(_sampled(source, target).distance < _WORN_REACH)
    outside = np.mean(on.height > -_ON_THE_SKIN)
    return bool(
        outside > np.interp(covered, _COVERING, _OUTSIDE)
        and covered < _MOST_COVERED
        and np.mean(np.abs(on.facing)) > _PARALLEL
    )


def match_in_place(source: Prepared, target: Prepared, place: Similarity | None) -> Match:
    """`place` lays the target on the source, if it is a copy that stands elsewhere."""
    surfaces = source.surface, target.surface
    if place:
        surfaces = surfaces[0], replace(surfaces[1], vertices=place(surfaces[1].vertices))
    ways, gaps = [], []
    for own, other in (surfaces, surfaces[::-1]):
        near = Nearest.of(own.vertices, vertex_normals(own.vertices, own.faces), other, _size(own, other))
        trust = near.distance < _SAME_SURFACE if place else trusted(own, other, near)
        ways.append(
            OneWay(
                near.onto.take(own.welded).renumbered(other.originals),
                (near.distance > _WORN_REACH)[own.welded],
                trust[own.welded].astype(float),
            )
        )
        gaps.append(np.average(near.distance < _WORN_REACH, weights=own.mass))
    if max(gaps) < _TOUCHING:
        raise SrnfError(
            f"{source.label} and {target.label} are far apart, so neither lies on the other. "
            "Move one onto the other, or use the fit 'whole' or 'part'."
        )
    return Match(
        ways[0], ways[1], float(max(gaps)), fit="in_place", doubt=f"where {target.label} is far from {source.label}"
    )


def copy_place(source: Prepared, target: Prepared, match: Match) -> Similarity | None:
    """For a match in place: what lays the target on the source, if it is a copy of it and not something worn."""
    trust, under = match.back.confidence > 0.5, match.back.onto.sample(source.vertices)
    trust[target.surface.loose] = False
    place = fit_similarity(target.vertices, under, trust + 1e-300)
    misses = lengths(place(target.vertices) - under)[trust]
    return place if trust.any() and np.quantile(misses, _COPY_SHARE) < _COPY_MISS * _size(source.surface) else None


def trusted(own: Surface, other: Surface, near: Nearest) -> Flags:
    """Partners that are near and face the same way, away from where neighbours' partners jump, as between two legs."""
    facing = near.facing * np.where(np.bincount(own.parts, own.mass * near.facing) < 0, -1, 1)[own.parts]
    edges, size = half_edges(own.faces), _size(own, other)
    partners = near.onto.sample(other.vertices)
    jumps = (
        lengths(partners[edges[:, 0]] - partners[edges[:, 1]])
        > 2 * edge_lengths(own.vertices, own.faces) + _JUMP * size
    )
    trust = (near.distance < _TRUSTED_REACH) & (facing > _TRUSTED_FACING)
    trust[edges[jumps].ravel()] = False
    return trust | (near.distance < _SAME_SURFACE)
