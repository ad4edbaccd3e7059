"""Buttons, eyes and teeth: small solid parts that keep their shape under a skin that does not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import lengths, mean_point, principal_axes, sum_rows, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity, rigid_misses, robust_rigid_fit
from ..geometry.sampling import systematic_sample
from ..geometry.topology import components, members
from ..mesh.links import contacts
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints

_SMALL, _TOUCHING = 0.036, 0.003  # of the size: a solid part's radius, and the gap within one cluster of them
_AROUND = 3.0  # of a cluster's radius: the skin that it listens to
_JAW = 0.0024  # of the area: as much skin as swings with a jaw, and not with a smile
_BENT = 0.03  # of its length: a part that misses a rigid motion by more is no eyeball
_ANCHORS = 400
_SHEET = 0.7  # length of the mean normal, from which a part is no solid
_FEWEST, _SWING_SAMPLES, _SOFT = 12, 4, 0.01  # vertices of the skin, twice; and a share of the radius
_TWIN = 0.7  # of their radii, and the logarithm of their ratio
_POSES_TRIED = 120
# Of a pose's largest move; of the core's move; and of the largest again.
_CORE, _JAW_BENT, _FULL_SWING = 0.45, 0.36, 0.8
_STILL_SHARE, _STILL = 0.2, 0.01  # the skull rests if this share moves less than that of the largest move
_TOOTH, _LAYER = 5, 0.003  # times smaller than the gum; and of the size, between two layers
_SWUNG, _UPPER = 0.3, 0.7  # a mean swing, and the share of the way from the lowest part to the highest
_ON_THE_CHIN = 6  # exponent of the skin's swing: less counts the cheeks, which lag behind the bone
_LIPS_ALONE = 0.4, 0.6  # shares of the chin's move that no rigid jaw explains, over which the teeth cease to follow
_BOTH_JAWS = 0.25  # the least share of a gum's teeth on either jaw


class _Bulk(NamedTuple):
    centres: Floats
    radii: Floats
    solid: Flags

    @classmethod
    def of(cls, surface: Surface, points: Floats, size: float) -> "_Bulk":
        """For each part. A sheet along the skin, such as a brow or a row of lashes, is no solid."""
        parts, mass, area = surface.parts, surface.mass, np.bincount(surface.parts, surface.mass)
        centres, facing = (
            sum_rows(parts, mass[:, None] * values, len(area)) / area[:, None]
            for values in (points, vertex_normals(points, surface.faces))
        )
        radii = np.sqrt(np.bincount(parts, mass * lengths(points - centres[parts]) ** 2) / area)
        return cls(centres, radii, (radii < _SMALL * size) & (lengths(facing) < _SHEET) & (area > 2 * radii**2))


def _steady_fit(before: Floats, after: Floats, weights: Floats) -> Similarity:
    rotation, start, end = robust_rigid_fit(before, after, weights)
    return Similarity(rotation, 1.0, start, end)


def _keeps_its_shape(before: Floats, after: Floats) -> bool:
    return np.array_equal(before, after) or rigid_misses(before, after).mean() < _BENT * np.ptp(before, axis=0).max()


class _Cluster:
    """Solids that touch. They go with the skull, or with a jaw if some pose swings a wide stretch of skin as one."""

    def __init__(
        self,
        surface: Surface,
        points: Floats,
        vertices: Ints,
        source: Surface,
        poses: Sequence[Floats],
        bulk: _Bulk,
        size: float,
    ) -> None:
        self.vertices, self._points, self._rest, mass = (
            vertices,
            points[vertices],
            source.vertices,
            surface.mass[vertices],
        )
        centre = mean_point(self._points, mass)
        radius = np.sqrt(np.average(lengths(self._points - centre) ** 2, weights=mass))
        self._jaw: tuple[Floats, Floats] | None = None
        self._is_twin = radius < _SMALL / 2 * size and self._find_twin(source, poses, bulk, centre, radius)
        if self._is_twin:
            return
        away = lengths(source.vertices - centre)
        near = np.flatnonzero(
            away <= np.sort(away)[min(_FEWEST, len(away) - 1)] + _AROUND * min(radius, _SMALL / 2 * size)
        )
        self._anchors = near[systematic_sample(source.mass[near], _ANCHORS)]
        if (swing := self._swing_of_a_jaw(source, poses, near, size)) is not None:
            skin, swung = source.vertices[near], swing**2 * source.mass[near]
            distance, nearest = cKDTree(skin).query(self._points, range(1, min(_SWING_SAMPLES, len(near)) + 1))
            own = np.average(swing[nearest], axis=1, weights=1 / (distance + _SOFT * radius) ** 2)
            across = principal_axes(self._points, mass)[:, 2]
            down = across * np.sign((mean_point(skin, swung) - centre) @ across)
            self._jaw = (
                swing[np.searchsorted(near, self._anchors)],
                _on_the_jaw(surface, points, vertices, own, down, size),
            )

    def _find_twin(self, source: Surface, poses: Sequence[Floats], bulk: _Bulk, centre: Floats, radius: float) -> bool:
        """An eye turns as the source's eye does."""
        twins = np.flatnonzero(
            (lengths(bulk.centres - centre) < _TWIN * (radius + bulk.radii))
            & (np.abs(np.log(bulk.radii / radius)) < _TWIN)
        )
        for twin in twins[np.argsort(-np.bincount(source.parts, source.mass)[twins])][:2]:
            self._anchors = np.flatnonzero(source.parts == twin)
            if all(
                _keeps_its_shape(self._rest[self._anchors], pose[source.originals[self._anchors]]) for pose in poses
            ):
                return True
        return False

    def _swing_of_a_jaw(self, source: Surface, poses: Sequence[Floats], near: Ints, size: float) -> Floats | None:
        """For the skin around it, from 0 to 1: how far it goes in the pose that swings most of it as one piece."""
        best, swing, rest, mass = 0.0, None, self._rest[near], source.mass[near]
        for pose in (poses[number] for number in range(0, len(poses), 1 + len(poses) // _POSES_TRIED)):
            if np.array_equal(posed := pose[source.originals[near]], rest):
                continue
            away = lengths(self._skull(pose[source.originals[self._anchors]])(rest) - posed)
            core = mass * (away > _CORE * away.max())
            if core.sum() > _JAW * size**2 and mass @ away**2 > best:
                bent = rigid_misses(rest, posed, core)
                if core @ bent < _JAW_BENT * (core @ away):
                    best, swing = float(mass @ away**2), np.minimum(away / (_FULL_SWING * away.max()), 1)
        return swing

    def _skull(self, posed: Floats) -> Similarity:
        moves = lengths(posed - self._rest[self._anchors])
        if np.quantile(moves, _STILL_SHARE) < _STILL * moves.max():
            return Similarity(np.eye(3), 1.0, np.zeros(3), np.zeros(3))
        weights = np.ones(len(posed)) if self._jaw is None else (1 - self._jaw[0]) ** 4 + 1e-9
        return _steady_fit(self._rest[self._anchors], posed, weights)

    def moves(self, pose: Floats) -> Floats:
        before, after = self._rest[self._anchors], pose[self._anchors]
        if np.array_equal(before, after):
            return np.zeros_like(self._points)
        skull = fit_similarity(before, after).rigid() if self._is_twin else self._skull(after)
        points = skull(self._points)
        if self._jaw:
            jaw = _steady_fit(before, after, weights := self._jaw[0] ** _ON_THE_CHIN + 1e-12)
            moved, left = (lengths(after - each(before)) @ weights for each in (skull, jaw))
            share = np.interp(left / (moved + 1e-30), _LIPS_ALONE, (1, 0))
            points += share * self._jaw[1][:, None] * (jaw(self._points) - points)
        return points - self._points


def _on_the_jaw(surface: Surface, points: Floats, vertices: Ints, swing: Floats, down: Floats, size: float) -> Floats:
    """Each part goes whole with the skull (0) or the jaw (1), except gums that hold teeth of both."""
    parts, mass = np.unique(surface.parts[vertices], return_inverse=True)[1], surface.mass[vertices]
    area = np.bincount(parts, mass)
    level, teeth = np.bincount(parts, mass * (points[vertices] @ down)) / area, area < area.max() / _TOOTH
    if teeth.sum() < 6:
        large = level[~teeth]
        if np.ptp(large) < _LAYER * size:
            return np.full(len(parts), float(np.average(swing, weights=mass) > _SWUNG))
        return (level > _UPPER * large.min() + (1 - _UPPER) * large.max())[parts].astype(float)
    # The teeth lie in two layers, which are level only roughly.
    centres = sum_rows(parts, mass[:, None] * points[vertices], len(area)) / area[:, None]
    across = principal_axes(centres[teeth], np.ones(teeth.sum()))[:, 2]
    level = (centres - centres[teeth].mean(axis=0)) @ (across * np.sign(across @ down))
    lower = (level > np.where(teeth, 0, -_LAYER * size))[parts].astype(float)
    pairs = contacts(points[vertices], parts, _TOUCHING / 2 * size)
    gum, tooth = np.concatenate([pairs, pairs[:, ::-1]]).T
    largest = parts == area.argmax()
    gum, tooth = (side[largest[gum] & teeth[parts[tooth]]] for side in (gum, tooth))
    if len(gum) and _BOTH_JAWS < lower[tooth].mean() < 1 - _BOTH_JAWS:
        values, known = np.zeros((len(points), 1)), np.ones(len(points), bool)
        values[vertices[gum], 0], known[vertices[largest]] = lower[tooth], False
        known[vertices[gum]] = True
        lower[largest] = np.clip(2 * surface.filling(known, linked=False)(values)[vertices[largest], 0] - 0.5, 0, 1)
    return lower


def solid_clusters(
    surface: Surface, points: Floats, source: Surface, poses: Sequence[Floats], size: float, hidden: Flags | None = None
) -> list[_Cluster]:
    """`points` are the surface's vertices as they lie on the source.

    Where it is known which parts lie `hidden` under a face, those are the solids, whatever their form.
    """
    solid = _Bulk.of(surface, points, size).solid if hidden is None else hidden
    if not solid.any():
        return []
    inside = np.flatnonzero(solid[surface.parts])
    touching = surface.parts[
        inside[contacts(points[inside], np.unique(surface.parts[inside], return_inverse=True)[1], _TOUCHING * size)]
    ]
    cluster = np.unique(components(touching, len(solid))[surface.parts[inside]], return_inverse=True)[1]
    bulk = _Bulk.of(source, source.vertices, size)
    return [_Cluster(surface, points, inside[own], source, poses, bulk, size) for own in members(cluster)]
