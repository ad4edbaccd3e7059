"""Buttons, eyes and teeth: small solid parts that keep their shape under a skin that does not.

The size of a body is the square root of its area. A radius is the root mean square distance from the centroid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import lengths, mean_point, principal_axes, sum_rows_by_label, vertex_normals
from ..geometry.procrustes import Similarity, fit_similarity, rigid_residuals, robust_rigid_fit
from ..geometry.sampling import systematic_sample
from ..geometry.topology import components, indices_by_label
from ..mesh.links import contacts
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints

# Solids and their clusters
_MAX_RADIUS = 0.036  # of the size
_SHEET_NORMAL = 0.7  # length of the mean normal, from which a part is a sheet and no solid
_CONTACT_GAP = 0.003  # of the size: the gap within one cluster
_SKIN_REACH = 3.0  # of a cluster's radius: the skin that it follows
_MIN_SKIN_VERTICES = 12
_ANCHORS = 400  # samples of that skin

# Eyeballs
_TWIN_TOLERANCE = 0.7  # for the distance of two centres in summed radii, and for the logarithm of the radii's ratio
_RIGID_RESIDUAL = 0.03  # of its length: a part that is further from a rigid motion is no eyeball

# The skull and the jaw
_STILL_SHARE = 0.2  # of the anchors: the skull rests if so many are still
_STILL_DISTANCE = 0.01  # of the pose's largest displacement
_POSES_TRIED = 120
_CORE_DISTANCE = 0.45  # of the pose's largest displacement: skin that goes further is the core of a swing
_FULL_SWING = 0.8  # of the pose's largest displacement
_JAW_AREA = 0.0024  # of the body's area: as much skin as swings with a jaw, and not with a smile
_JAW_RESIDUAL = 0.36  # of the core's displacement: the most that a rigid jaw may leave unexplained
_SWING_NEIGHBOURS = 4  # vertices of the skin
_SWING_SOFTENING = 0.01  # of the cluster's radius
_CHIN_EXPONENT = 6  # of the skin's swing: less counts the cheeks, which lag behind the bone
_LIPS_ALONE = 0.4, 0.6  # shares of the chin's motion that no rigid jaw explains, over which the teeth cease to follow

# Teeth
_GUM_TO_TOOTH = 5  # least ratio of areas
_MIN_TEETH = 6  # parts, from which they can be told into two rows
_LAYER_GAP = 0.003  # of the size: between the upper and the lower parts
_JAW_SWING = 0.3  # mean swing from which a single layer goes with the jaw
_UPPER_LEVEL = 0.7  # share of the way from the lowest part to the highest, above which a part goes with the skull
_BOTH_JAWS = 0.25  # the least share of a gum's teeth on either jaw


class _PartShapes(NamedTuple):
    """The centroid and the radius of each part of a surface, and whether it is a small solid."""

    centres: Floats
    radii: Floats
    is_solid: Flags

    @classmethod
    def of(cls, surface: Surface, points: Floats, size: float) -> "_PartShapes":
        parts = surface.parts
        mass = surface.mass
        areas = np.bincount(parts, mass)
        centres = _part_means(parts, mass, points)
        radii = np.sqrt(np.bincount(parts, mass * lengths(points - centres[parts]) ** 2) / areas)
        # A sheet along the skin, such as a brow or a row of lashes, is no solid.
        mean_normals = _part_means(parts, mass, vertex_normals(points, surface.faces))
        is_solid = (radii < _MAX_RADIUS * size) & (lengths(mean_normals) < _SHEET_NORMAL) & (areas > 2 * radii**2)
        return cls(centres, radii, is_solid)


class _Jaw(NamedTuple):
    """What goes with a jaw (1), and what with the skull (0)."""

    anchor_swing: Floats  # for each anchor on the source's skin
    weights: Floats  # for each vertex of the cluster


class SolidCluster:
    """Solids that touch. They go with the skull, or with a jaw if some pose swings a wide stretch of skin as one.

    A cluster follows its anchors, which are vertices of the source: those of a twin part, or else of the skin around.

    Attributes
    ----------
    vertices : (k,) indices into the target's surface.
    """

    def __init__(
        self,
        surface: Surface,
        points: Floats,
        vertices: Ints,
        source: Surface,
        poses: Sequence[Floats],
        source_parts: _PartShapes,
        size: float,
        *,
        in_a_face: bool,
    ) -> None:
        self.vertices = vertices
        self._in_a_face = in_a_face
        self._points = points[vertices]
        self._rest = source.vertices
        self._jaw: _Jaw | None = None
        mass = surface.mass[vertices]
        centre = mean_point(self._points, mass)
        radius = np.sqrt(np.average(lengths(self._points - centre) ** 2, weights=mass))

        eye_radius = _MAX_RADIUS / 2 * size
        twin = _find_twin(source, poses, source_parts, centre, radius) if radius < eye_radius else None
        self._has_twin = twin is not None
        if twin is not None:
            self._anchors = twin
            return

        distances = lengths(source.vertices - centre)
        skin_distance = np.sort(distances)[min(_MIN_SKIN_VERTICES, len(distances) - 1)]
        nearby = np.flatnonzero(distances <= skin_distance + _SKIN_REACH * min(radius, eye_radius))
        self._anchors = nearby[systematic_sample(source.mass[nearby], _ANCHORS)]
        skin_swing = self._find_jaw_swing(source, poses, nearby, size)
        if skin_swing is None:
            return

        skin = source.vertices[nearby]
        gaps, neighbours = cKDTree(skin).query(self._points, range(1, min(_SWING_NEIGHBOURS, len(nearby)) + 1))
        swing = np.average(skin_swing[neighbours], axis=1, weights=1 / (gaps + _SWING_SOFTENING * radius) ** 2)
        chin = mean_point(skin, skin_swing**2 * source.mass[nearby])
        thinnest_axis = principal_axes(self._points, mass)[:, 2]
        down = thinnest_axis * np.sign((chin - centre) @ thinnest_axis)
        anchor_swing = skin_swing[np.searchsorted(nearby, self._anchors)]
        self._jaw = _Jaw(anchor_swing, _jaw_weights(surface, points, vertices, swing, down, size))

    def displacements(self, pose: Floats) -> Floats:
        """Return the (k, 3) displacements of `vertices` for (n_source, 3) positions of the source's surface."""
        before = self._rest[self._anchors]
        after = pose[self._anchors]
        if np.array_equal(before, after):
            return np.zeros_like(self._points)
        skull = fit_similarity(before, after).rigid() if self._has_twin else self._fit_skull(after)
        points = skull(self._points)
        if self._jaw:
            chin_weights = self._jaw.anchor_swing**_CHIN_EXPONENT + 1e-12
            jaw = _fit_rigid(before, after, chin_weights)
            skull_residual = lengths(after - skull(before)) @ chin_weights
            jaw_residual = lengths(after - jaw(before)) @ chin_weights
            share = np.interp(jaw_residual / (skull_residual + 1e-30), _LIPS_ALONE, (1, 0))
            points += share * self._jaw.weights[:, None] * (jaw(self._points) - points)
        return points - self._points

    def _find_jaw_swing(self, source: Surface, poses: Sequence[Floats], nearby: Ints, size: float) -> Floats | None:
        """Say from 0 to 1 how far each nearby vertex goes in the pose that swings most of them as one piece."""
        rest = self._rest[nearby]
        mass = source.mass[nearby]
        best_energy = 0.0
        best_swing = None
        for index in range(0, len(poses), 1 + len(poses) // _POSES_TRIED):
            posed = poses[index][source.originals[nearby]]
            if np.array_equal(posed, rest):
                continue
            skull = self._fit_skull(poses[index][source.originals[self._anchors]])
            distances = lengths(skull(rest) - posed)
            energy = float(mass @ distances**2)
            core_mass = mass * (distances > _CORE_DISTANCE * distances.max())
            if core_mass.sum() > _JAW_AREA * size**2 and energy > best_energy:
                residuals = rigid_residuals(rest, posed, core_mass)
                if core_mass @ residuals < _JAW_RESIDUAL * (core_mass @ distances):
                    best_energy = energy
                    best_swing = np.minimum(distances / (_FULL_SWING * distances.max()), 1)
        return best_swing

    def _fit_skull(self, posed_anchors: Floats) -> Similarity:
        """Return the rigid motion of those anchors that are not on the jaw."""
        rest_anchors = self._rest[self._anchors]
        distances = lengths(posed_anchors - rest_anchors)
        # An expression leaves the skull still, even if it moves all the skin and gums around.
        if self._in_a_face or np.quantile(distances, _STILL_SHARE) < _STILL_DISTANCE * distances.max():
            return Similarity(np.eye(3), 1.0, np.zeros(3), np.zeros(3))
        weights = np.ones(len(posed_anchors)) if self._jaw is None else (1 - self._jaw.anchor_swing) ** 4 + 1e-9
        return _fit_rigid(rest_anchors, posed_anchors, weights)


def solid_clusters(
    surface: Surface, points: Floats, source: Surface, poses: Sequence[Floats], size: float, hidden: Flags | None = None
) -> list[SolidCluster]:
    """Find the small solid parts of a surface, and tie each group of them that touch to the source.

    Parameters
    ----------
    surface : the target, with n vertices.
    points : (n, 3) positions of those vertices as they lie on the source.
    source : the skin at rest.
    poses : arrays of positions of the source's original vertices, which tell where a jaw is.
    size : that of the body.
    hidden : (parts,) true for those that lie under a face. If given, these are the solids, whatever their form.
    """
    is_solid = _PartShapes.of(surface, points, size).is_solid if hidden is None else hidden
    if not is_solid.any():
        return []
    vertices = np.flatnonzero(is_solid[surface.parts])
    parts = surface.parts[vertices]
    touching = contacts(points[vertices], _renumber(parts), _CONTACT_GAP * size)
    labels = _renumber(components(parts[touching], len(is_solid))[parts])
    source_parts = _PartShapes.of(source, source.vertices, size)
    return [
        SolidCluster(
            surface, points, vertices[indices], source, poses, source_parts, size, in_a_face=hidden is not None
        )
        for indices in indices_by_label(labels)
    ]


def _renumber(labels: Ints) -> Ints:
    """Number the labels from 0, with no gaps."""
    return np.unique(labels, return_inverse=True)[1]


def _part_means(parts: Ints, mass: Floats, values: Floats) -> Floats:
    areas = np.bincount(parts, mass)
    return sum_rows_by_label(parts, mass[:, None] * values, len(areas)) / areas[:, None]


def _fit_rigid(before: Floats, after: Floats, weights: Floats) -> Similarity:
    rotation, start, end = robust_rigid_fit(before, after, weights)
    return Similarity(rotation, 1.0, start, end)


def _moves_rigidly(before: Floats, after: Floats) -> bool:
    if np.array_equal(before, after):
        return True
    return rigid_residuals(before, after).mean() < _RIGID_RESIDUAL * np.ptp(before, axis=0).max()


def _find_twin(
    source: Surface, poses: Sequence[Floats], parts: _PartShapes, centre: Floats, radius: float
) -> Ints | None:
    """Return the vertices of a rigid part of the source with this place and size: an eye rotates as the source's."""
    is_near = lengths(parts.centres - centre) < _TWIN_TOLERANCE * (radius + parts.radii)
    is_as_large = np.abs(np.log(parts.radii / radius)) < _TWIN_TOLERANCE
    candidates = np.flatnonzero(is_near & is_as_large)
    areas = np.bincount(source.parts, source.mass)[candidates]
    for part in candidates[np.argsort(-areas)][:2]:
        vertices = np.flatnonzero(source.parts == part)
        if all(_moves_rigidly(source.vertices[vertices], pose[source.originals[vertices]]) for pose in poses):
            return vertices
    return None


def _jaw_weights(surface: Surface, points: Floats, vertices: Ints, swing: Floats, down: Floats, size: float) -> Floats:
    """Give each part of a cluster whole to the skull (0) or the jaw (1), except gums that hold teeth of both."""
    parts = _renumber(surface.parts[vertices])
    mass = surface.mass[vertices]
    areas = np.bincount(parts, mass)
    is_tooth = areas < areas.max() / _GUM_TO_TOOTH
    if is_tooth.sum() < _MIN_TEETH:
        depths = np.bincount(parts, mass * (points[vertices] @ down)) / areas
        large_depths = depths[~is_tooth]
        if np.ptp(large_depths) < _LAYER_GAP * size:
            return np.full(len(parts), float(np.average(swing, weights=mass) > _JAW_SWING))
        border = _UPPER_LEVEL * large_depths.min() + (1 - _UPPER_LEVEL) * large_depths.max()
        return (depths > border)[parts].astype(float)

    # The teeth lie in two layers, which are level only roughly.
    centres = _part_means(parts, mass, points[vertices])
    normal = principal_axes(centres[is_tooth], np.ones(is_tooth.sum()))[:, 2]
    depths = (centres - centres[is_tooth].mean(axis=0)) @ (normal * np.sign(normal @ down))
    weights = (depths > np.where(is_tooth, 0, -_LAYER_GAP * size))[parts].astype(float)

    # The largest part is the gum. If teeth of both jaws touch it, it is shared out between them.
    on_gum = parts == areas.argmax()
    pairs = contacts(points[vertices], parts, _CONTACT_GAP / 2 * size)
    pairs = np.concatenate([pairs, pairs[:, ::-1]])
    sockets, roots = pairs[on_gum[pairs[:, 0]] & is_tooth[parts[pairs[:, 1]]]].T
    if len(sockets) and _BOTH_JAWS < weights[roots].mean() < 1 - _BOTH_JAWS:
        values = np.zeros((len(points), 1))
        values[vertices[sockets], 0] = weights[roots]
        is_known = np.ones(len(points), bool)
        is_known[vertices[on_gum]] = False
        is_known[vertices[sockets]] = True
        blend = surface.harmonic_fill(is_known, linked=False)(values)[vertices[on_gum], 0]
        weights[on_gum] = np.clip(2 * blend - 0.5, 0, 1)
    return weights
