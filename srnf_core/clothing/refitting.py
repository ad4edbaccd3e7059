"""Garments on another body. They keep their own shape, under a smooth change of build, and their gap to the skin.

Relaxing alternates with binding again, as in "Garment Refitting for Digital Characters" (de Goes and others, 2020).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..character.character import Character
from ..character.plan import IN_CHAIN
from ..geometry.laplacian import factorise, incidence_matrix
from ..geometry.measures import apply_matrices, lengths, unit, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity, nearest_rotation
from ..geometry.sampling import systematic_sample
from ..geometry.topology import argmin_by_group, half_edges, indices_by_label, unique_edges
from ..matching.in_place import Nearest, trusted_vertices
from ..matching.match import Match
from ..mesh.links import contacts, wall_links
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.progress import report
from ..support.types import Flags, Floats, Ints
from .obstacles import Obstacle

# Lengths are shares of the body's size, which is about three quarters of a person's height.
_BUILD, _NODES = 0.08, 500  # the reach of the skin that says how the build changes, and the places where it is asked
_TIGHT = 0.02  # the gap at which cloth is held half as firmly as on the skin
_SHAPE = 0.02  # over so much, tight cloth keeps its own shape against the match
_LOOSE, _HEM = 0.002, 0.05  # how firmly loose cloth is held, sideways and in height, against 1 for tight
_LAYERS = 0.008  # surfaces this near each other keep their distance
_WALL_NEIGHBOUR = 4  # so many are that near only where two walls lie together
_CLEARANCE, _KEPT_GAP = 0.0025, 0.6  # the least gap; and the share of its own that cloth keeps
_SUNK = -0.004  # cloth that lies deeper than this on the source is meant to
_RIGID = 0.03  # the radius below which a part, such as a button, keeps its shape
_ROUNDS, _PUSH = 3, 4.0
_SPAN = 0.015  # the length from which an edge may cut through the skin between its ends
_STANDS_IN = 0.006  # the gap of a garment that had no skin under it


class Refitted(NamedTuple):
    points: Floats  # at the user's vertices
    maps: Floats  # (n, 3, 3): what becomes of a small offset there
    place: Similarity  # from the source as a whole to the target


def _build_maps(body: Prepared, landed: Floats, points: Floats, reach: float) -> Floats:
    """(k, 3, 3) at these points of the body: the affine map that best takes the skin around each to where it lands."""
    surface = body.surface
    samples = surface.originals[systematic_sample(surface.mass, 6 * _NODES)]
    before, after, nodes = body.vertices[samples], landed[samples], body.vertices[samples[::6]]
    anatomy = (character := Character.of(body)).anatomy
    chains = character.gathered(anatomy.weights @ IN_CHAIN)[samples] if anatomy else np.ones((len(samples), 1))
    # An arm beside the ribs may lie elsewhere on the target, and says nothing about them.
    weights = np.exp(-((lengths(nodes[:, None] - before) / reach) ** 2)) * (chains[::6] @ chains.T + 1e-6)
    weights /= weights.sum(axis=1, keepdims=True)

    def moments(left: Floats, right: Floats) -> Floats:
        products = (weights @ (left[:, :, None] * right[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
        return products - (weights @ left)[:, :, None] * (weights @ right)[:, None]

    spread, shared = moments(before, before), moments(after, before)
    size = np.einsum("kii->k", spread)[:, None, None] + 1e-30
    similar = nearest_rotation(shared) * np.sqrt(np.einsum("kii->k", moments(after, after))[:, None, None] / size)
    maps = (shared + 0.1 * size * similar) @ np.linalg.inv(spread + 0.1 * size * np.eye(3))
    apart, near = cKDTree(nodes).query(points, 6)
    nearness = 1 / (apart**2 + (reach / 3) ** 2) ** 2
    return np.einsum("kn,knij->kij", nearness / nearness.sum(axis=1, keepdims=True), maps[near])


def refitted(
    body: Prepared, garments: Prepared, target: Prepared, match: Match, whole: Prepared, ease: float
) -> Refitted:
    """`match` is from the source's `body` to the `target`, which is the skin of the `whole` character or all of it."""
    cloth, skin, size = garments.surface, body.surface, float(np.sqrt(body.surface.mass.sum()))
    landed = match.source_to_target.points.sample(target.vertices)
    place = fit_similarity(skin.vertices, landed[skin.originals], skin.mass)
    near = Nearest.of(cloth.vertices, vertex_normals(cloth.vertices, cloth.faces), skin, size)
    under, edges = near.points.sample(skin.vertices), _edges(cloth, size)
    hold = _hold(cloth, skin, near, match.source_to_target.unmatched[skin.originals])
    maps = _build_maps(body, landed, under, _BUILD * size)
    maps = (
        cloth.harmonic_fill(hold > 0.3, edges)(maps.reshape(-1, 9).copy()).reshape(-1, 3, 3)
        if (hold > 0.3).any()
        else maps
    )
    outward = unit(
        apply_matrices(turns := nearest_rotation(maps), near.points.sample(vertex_normals(skin.vertices, skin.faces)))
    )
    offsets = place.scale * apply_matrices(turns, cloth.vertices - under)
    # Loose cloth stands off by the target's build, and tight cloth by its own thickness.
    offsets += (1 - hold[:, None]) * (apply_matrices(maps, cloth.vertices - under) - offsets)
    new_size, stands_in = place.scale * size, near.distance < 1e-6
    extra = new_size * (ease + _STANDS_IN * stands_in)
    goals = near.points.sample(landed[skin.originals]) + offsets + extra[:, None] * outward
    gaps = np.maximum(np.minimum(_KEPT_GAP * near.height, _TIGHT) + extra / new_size, _CLEARANCE) * new_size
    gaps[near.height < _SUNK] = -np.inf
    relaxing = _Relaxing(cloth, edges, maps, hold, size, _upright(target))
    points, obstacle, spans = relaxing(goals), Obstacle(whole), _spans(cloth, size, gaps)

    def pushes_to(least: Floats) -> Floats:
        """Skin also shows through the middle of a long edge, whose ends then make way."""
        own = obstacle.pushes(points, least, outward)
        middles = obstacle.pushes(
            (points + own)[spans].mean(axis=1), least[spans].min(axis=1) / 2, outward[spans[:, 0]]
        )
        strongest = argmin_by_group(spans.ravel(), -np.repeat(lengths(middles), 2))
        own[spans.ravel()[strongest]] += middles[strongest // 2]
        return own

    for number in range(_ROUNDS):
        report((1 + number) / (1 + _ROUNDS), "Fitting the clothes")
        pushes = pushes_to(gaps)
        if not (touching := lengths(pushes) > 0).any():
            break
        goals[touching] = (points + pushes)[touching]
        points = relaxing.holding(touching)(goals)
    for part in _solid_parts(cloth, size):
        points[part] = fit_similarity(cloth.vertices[part], points[part], cloth.mass[part])(cloth.vertices[part])
        gaps[part] = -np.inf
    for _ in range(2):
        points += pushes_to(np.minimum(gaps, _CLEARANCE * new_size))
    maps = maps[cloth.welded]
    return Refitted(
        points[cloth.welded] + apply_matrices(maps, garments.vertices - cloth.vertices[cloth.welded]), maps, place
    )


def _upright(target: Prepared) -> Floats:
    return Character.of(target).anatomy.axes


def _edges(cloth: Surface, size: float) -> Ints:
    """Its own, those between the two walls of thick cloth, and those between layers."""
    across = wall_links(cloth.vertices, _WALL_NEIGHBOUR, _LAYERS * size)
    layers = contacts(cloth.vertices, cloth.parts, 2 * _LAYERS * size)
    return unique_edges(np.concatenate([half_edges(cloth.faces), cloth.slits, across, layers]))


def _spans(cloth: Surface, size: float, gaps: Floats) -> Ints:
    edges = unique_edges(half_edges(cloth.faces))
    return edges[(lengths(np.subtract(*cloth.vertices[edges.T])) > _SPAN * size) & np.isfinite(gaps[edges].sum(axis=1))]


def _hold(cloth: Surface, skin: Surface, near: Nearest, unmatched: Flags) -> Floats:
    """From 0 to 1: how firmly each vertex goes with the skin under it."""
    return (
        (0.1 + 0.9 * trusted_vertices(cloth, skin, near))
        / (1 + (near.distance / _TIGHT) ** 2)
        * ~unmatched[near.points.nearest_vertices()]
    )


def _solid_parts(cloth: Surface, size: float) -> list[Ints]:
    return [part for part in indices_by_label(cloth.parts) if lengths(cloth.vertices[part].std(axis=0)) < _RIGID * size]


class _Relaxing:
    """A screened Poisson problem: each edge is as its map makes it, and each vertex is near its goal."""

    def __init__(self, cloth: Surface, edges: Ints, maps: Floats, hold: Floats, size: float, axes: Floats) -> None:
        self._mass, self._axes, difference = (
            cloth.mass + 1e-6 * cloth.mass.mean(),
            axes,
            incidence_matrix(edges, len(hold)),
        )
        ways = difference @ cloth.vertices
        weights = (_SHAPE * size) ** 2 * self._mass[edges].mean(axis=1) / (lengths(ways) + 1e-3 * size) ** 2
        self._stiffness = difference.T @ sparse.diags(weights) @ difference
        self._shape = difference.T @ (weights[:, None] * apply_matrices(maps[edges].mean(axis=1), ways))
        self._holds = hold**2 + np.array([[_LOOSE], [_HEM]])

    def holding(self, vertices: Flags) -> "_Relaxing":
        self._holds[:, vertices] = _PUSH
        return self

    def __call__(self, goals: Floats) -> Floats:
        columns = []
        for hold, axes in zip(self._holds * self._mass, (self._axes[:2], self._axes[2:]), strict=True):
            columns.append(
                factorise(self._stiffness + sparse.diags(hold))((self._shape + hold[:, None] * goals) @ axes.T)
            )
        return np.hstack(columns) @ self._axes
