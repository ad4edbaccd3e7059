"""Matching a piece to a whole of its kind: its place and size are found, and that region is matched as a whole."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ...character.character import Character
from ...geometry.closest_points import Projector
from ...geometry.measures import lengths, mean_point, principal_axes, unit
from ...geometry.procrustes import Similarity, fit_similarity, swing
from ...geometry.sampling import systematic_sample
from ...geometry.topology import half_edges, submesh, twin_half_edges
from ...mesh.model import Mesh
from ...mesh.prepared import Prepared
from ...mesh.stand_in import StandIn
from ...support.errors import warn
from ...support.types import Flags, Floats, Ints
from ..coarse.candidate import squared_distances
from ..coarse.shape import Shape
from ..match import Match, OneWay
from ..whole import match_shapes
from .large_part import bent_onto

_BENT_PART_SCORES = -2.45, -2.05  # of a large piece that is surely right, and surely wrong
PART_FITS = 0.075  # misfit below which a part is taken for one unasked
_SAMPLES = 220
_SHARES = 0.012 * 1.3 ** np.arange(14)  # of the whole's area: from a hand to a bust
_TWISTS, _FOLLOWED_UP = 12, 4
_NORMAL_WEIGHT = 0.1
_CUT_OPEN = 0.03  # length of the mean normal
_LANDMARK_SLACK = 1.3  # times the depth of a cap
_ICP_STEPS, _TRIMMED = 12, 0.75  # steps, and the share of the cap that counts in each
_STANDING_FACTOR, _STANDING = 0.85, 2.8  # of the misfit, for a turn with a trace over this
_BENT_CHANCES = (0.9, 0.1)  # at those scores
_MISFITS, _CHANCES = (0.6, 1, 1.4), (0.95, 0.6, 0.1)  # of PART_FITS, and the confidence at each
_RIVAL = 1.15  # times the best misfit
_COVERED, _ON_THE_RIM, _PAST_THE_RIM = 0.1, 0.99, 0.02  # of the part's size; a weight; and of the size again


class Place(NamedTuple):
    misfit: float  # at the part's unit area
    onto: Similarity  # from the part's working mesh to the whole's
    tip: int


def _outward(part: Character) -> Floats:
    """The ways in which it may point: away from its cut, up, or along its length."""
    level = part.working
    ways = [
        mean_point(level.normals, level.mass),
        *(sign * principal_axes(level.points, level.mass)[:, 0] for sign in (1, -1)),
    ]
    return unit(np.array(ways if lengths(ways[0]) > _CUT_OPEN else [*ways[1:], np.array([0.0, 0, 1])]))


def places(part: Character, whole: Shape, landmarks: Ints) -> list[Place]:
    """The best place at each of the whole's tips, best first. `landmarks` are pairs on the two working meshes."""
    own, level = part.working, whole.levels[0]
    chosen = systematic_sample(own.mass, _SAMPLES)
    points, normals, ways = own.points[chosen], own.normals[chosen], _outward(part)
    twists, found = np.arange(_TWISTS)[:, None] * 2 * np.pi / _TWISTS, []
    tree = cKDTree(level.points, balanced_tree=False)
    for tip in whole.coarse.tips.tolist():
        depth = whole.brought_down(whole.coarse.distances[tip].astype(float), -1)
        order, trials = np.argsort(depth), []
        for share in _SHARES:
            cap = order[: max(np.searchsorted(np.cumsum(level.mass[order]), share), 3)]
            if len(landmarks) and depth[landmarks[:, 1]].max() > _LANDMARK_SLACK * depth[cap[-1]]:
                continue
            some, size = cap[systematic_sample(level.mass[cap], _SAMPLES)], np.sqrt(level.mass[cap].sum())
            centre, way = (
                mean_point(level.points[cap], level.mass[cap]),
                unit(mean_point(level.normals[cap], level.mass[cap])),
            )
            keys = np.hstack([(level.points[some] - centre) / size, _NORMAL_WEIGHT * level.normals[some]]).astype(
                np.float32
            )
            turns = [
                np.eye(3),
                *(
                    turn
                    for start in ways
                    for turn in (
                        Rotation.from_rotvec(twists * way) * Rotation.from_rotvec(swing(start, way))
                    ).as_matrix()
                ),
            ]
            for turn in turns:
                squared = squared_distances(
                    np.hstack([points @ turn.T, _NORMAL_WEIGHT * normals @ turn.T]).astype(np.float32)[::2], keys[::2]
                )
                trials.append(
                    (
                        float(squared.min(axis=0).mean() + squared.min(axis=1).mean()),
                        Similarity(turn, size, np.zeros(3), centre),
                        some,
                    )
                )
        settled = [
            _icp(points, normals, level, tree, *trial[1:], tip)
            for trial in sorted(trials, key=lambda trial: trial[0])[:_FOLLOWED_UP]
        ]
        found += sorted(settled, key=lambda place: place.misfit)[:1]
    return sorted(found, key=lambda place: place.misfit)


def _icp(
    points: Floats, normals: Floats, level: StandIn, tree: cKDTree, onto: Similarity, cap: Ints, tip: int
) -> Place:
    """ICP (Besl and McKay, 1992) both ways. The way back, from the cap alone, keeps the part from shrinking."""
    for _ in range(_ICP_STEPS):
        laid = onto(points)
        apart, there = tree.query(laid)
        behind, back = cKDTree(laid).query(level.points[cap])
        near = behind <= np.quantile(behind, _TRIMMED)
        onto = fit_similarity(
            np.vstack([points, points[back[near]]]), np.vstack([level.points[there], level.points[cap[near]]])
        )
    turned = lengths(normals @ onto.rotation.T - level.normals[there])
    along = np.abs(np.einsum("ij,ij->i", laid - level.points[there], level.normals[there]))
    misfit = np.mean(np.maximum(along, apart / 2) / (onto.scale + 1e-30) + _NORMAL_WEIGHT * turned)
    return Place(float(misfit) * (_STANDING_FACTOR if np.trace(onto.rotation) > _STANDING else 1), onto, tip)


def cropped(mesh: Prepared, keep: Flags) -> tuple[Prepared, Ints]:
    """The faces among these of the user's vertices, and the user's number for each vertex there."""
    faces, _ = submesh(mesh.faces, keep)
    return Prepared(Mesh(mesh.vertices[keep], faces, name=mesh.mesh.name)), np.flatnonzero(keep)


def match_part(part: Shape, whole: Shape, landmarks: Ints, *, least: float, may_bend: bool) -> Match | None:
    """From the part to the whole. None if no place has a misfit under `least`, and bending it is no help."""
    body, labels = part.character, (part.character.mesh.label, whole.character.mesh.label)
    pairs = np.column_stack([body.parts.welded[landmarks[:, 0]], whole.character.parts.welded[landmarks[:, 1]]])
    found, own = places(body, whole, pairs), (body.mesh.vertices - body.centre) / body.size
    if may_bend and not (found and found[0].misfit < PART_FITS) and (bent := bent_onto(part, whole, pairs)):
        points, share, score, has_rival = bent
        laid = points[body.parts.welded] + np.sqrt(share) * (own - body.working.points[body.parts.welded])
        confidence = float(np.interp(score, _BENT_PART_SCORES, _BENT_CHANCES))
    elif found and found[0].misfit <= least:
        laid, share = found[0].onto(own), found[0].onto.scale ** 2
        confidence = float(np.interp(found[0].misfit / PART_FITS, _MISFITS, _CHANCES))
        has_rival = any(
            other.misfit < _RIVAL * found[0].misfit
            and lengths(other.onto.end - found[0].onto.end) > found[0].onto.scale / 2
            for other in found[1:]
        )
    else:
        return None
    laid = laid * whole.character.size + whole.character.centre
    centre = ", ".join(f"{value:.3g}" for value in laid.mean(axis=0))
    if has_rival:
        warn(
            f"{labels[0]} fits more than one place on {labels[1]}, and was put around ({centre}). "
            f"One landmark settles it."
        )
    ways = _with_what_it_covers(body.mesh, whole.character.mesh, laid, np.sqrt(share) * whole.character.size, landmarks)
    doubt = f"at ({centre}) on {labels[1]}, the best place found for {labels[0]}"
    return ways and Match(*ways, confidence, fit="part", doubt=doubt)


def _with_what_it_covers(
    part: Prepared, whole: Prepared, laid: Floats, size: float, landmarks: Ints
) -> tuple[OneWay, OneWay] | None:
    cover = Projector(laid, part.faces)(whole.vertices)
    rim = np.zeros(len(laid))
    surface = part.surface
    rim[np.isin(surface.welded, half_edges(surface.faces)[twin_half_edges(surface.faces)[1]])] = 1
    apart = lengths(cover.sample(laid) - whole.vertices)
    keep = (apart < _COVERED * size) & ((cover.sample(rim) < _ON_THE_RIM) | (apart < _PAST_THE_RIM * size))
    keep[landmarks[:, 1]] = True
    if not keep[whole.faces].all(axis=1).any():
        return None
    region, numbers = cropped(whole, keep)
    inner = np.column_stack([landmarks[:, 0], np.searchsorted(numbers, landmarks[:, 1])])
    shapes = [Shape(Character.of(mesh)) for mesh in (part.posed(laid), region)]
    match = match_shapes(shapes[0], shapes[1], inner, as_drawn=True)
    nearest = cKDTree(region.vertices).query(whole.vertices)[1]
    back = OneWay(
        match.back.onto.take(nearest), match.back.unmatched[nearest] | ~keep, match.back.confidence[nearest] * keep
    )
    return match.there._replace(onto=match.there.onto.renumbered(numbers)), back
