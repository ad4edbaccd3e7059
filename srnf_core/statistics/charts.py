"""Flat coordinates for the shapes on one mesh, in which means and PCA are linear.

A shape's coordinates are two flat vectors. Its *features* are its SRNF in some form, and then the places of its
separate parts, of which an SRNF knows nothing. Its *guide* holds all that the SRNF cannot see, and gives the initial
guess of the inversion.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..geometry.measures import area_normals, cross, lengths, magnitude, mean_point, sum_rows_by_label
from ..geometry.procrustes import fit_similarity
from ..inversion.face_motion import face_rotations, link_host_faces, rotate_by_vectors, rotation_vectors
from ..inversion.methods import invert_near
from ..inversion.srnf_map import best_rotation, rotate, srnf
from ..inversion.vertex_basis import VertexBasis, apply_rows
from ..mesh.surface import Surface
from ..support.progress import listening
from ..support.threads import map_frames
from ..support.types import Floats, Ints

_ROUGHNESS_SAMPLES = 24  # shapes, from which a collection's roughness is estimated
_BATCH_SIZE = 16  # shapes: more fill the memory, and fewer leave a thread idle
_MIN_MAGNITUDE = 0.05  # of a face's |q| at the reference
_PLACE_WEIGHT = 3.5  # a ball that moves then counts as one whose radius grows by as much
_WEIGHT_FLOOR = 1e-3  # of the mean |q|, added to each face's weight


class Chart:
    """The paper's chart, in which the features are the SRNF q itself and the guide is the vertices.

    Parameters
    ----------
    surface : the repaired mesh. Every shape is (n, 3) positions of its vertices.
    reference : (n, 3) the shape with which all others are aligned.
    """

    method = "straight"

    def __init__(self, surface: Surface, reference: Floats) -> None:
        self.surface = surface
        self.reference = reference - mean_point(reference, surface.mass)
        self._basis = VertexBasis(self.reference, surface.faces, surface.links)
        self._reference_srnf = srnf(self._basis.rest_tangents)
        self.place_count = 3 * (surface.parts.max() + 1) * bool(surface.parts.any())

    def places(self, positions: Floats) -> Floats:
        """Return the last `place_count` features of (3, n) aligned positions: where each part lies in the whole."""
        if not self.place_count:
            return np.empty(0)
        mass, parts = self.surface.mass, self.surface.parts
        areas = np.bincount(parts, mass)[:, None]
        centres = sum_rows_by_label(parts, mass[:, None] * positions.T, len(areas)) / areas
        return (_PLACE_WEIGHT * np.sqrt(areas / areas.sum()) * (centres - mean_point(positions.T, mass))).ravel()

    def encode(self, shape: Floats) -> tuple[Floats, Floats]:
        """Return the features and the guide of an (n, 3) shape, once it is rigidly aligned with the reference."""
        positions: Floats = (shape - mean_point(shape, self.surface.mass)).T
        field = srnf(self._basis.tangents(positions))
        rotation = best_rotation(field, self._reference_srnf)
        positions = rotate(rotation, positions)
        return np.concatenate([rotate(rotation, field).ravel(), self.places(positions)]), positions.ravel()

    def encode_all(self, shapes: Sequence[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Yield the features and the guide of each (n, 3) shape in order. A batch at a time shares the cores."""
        for start in range(0, len(shapes), _BATCH_SIZE):
            with listening(None):
                batch = list(map_frames(self.encode, shapes[start : start + _BATCH_SIZE], len(self.reference), ""))
            yield from batch

    def _srnf_and_guess(self, features: Floats, guide: Floats) -> tuple[Floats, Floats]:
        """Return the (3, faces) SRNF to invert, and the (3, n) positions to start from."""
        return features[: len(features) - self.place_count].reshape(3, -1), guide.reshape(3, -1)

    def initial_guess(self, features: Floats, guide: Floats) -> Floats:
        """Return an (n, 3) shape near the one with these coordinates, with no inversion."""
        _, guess = self._srnf_and_guess(features, guide)
        return guess.T

    def decode(self, features: Floats, guide: Floats, min_regularisation: float = 0.0) -> Floats:
        """Find the shape with these coordinates, by inverting its SRNF.

        Parameters
        ----------
        features, guide : flat vectors, as `encode` gives them.
        min_regularisation : the least weight of the Dirichlet term that keeps the shape near the initial guess.

        Returns
        -------
        (n, 3) vertices, centred.
        """
        field, guess = self._srnf_and_guess(features, guide)
        shape = invert_near(self._basis, field, guess, self.method, min_regularisation).T
        return shape - mean_point(shape, self.surface.mass)

    def average(self, shapes: Sequence[Floats], weights: Floats) -> tuple[Floats, Floats]:
        """Average shapes in this chart.

        Parameters
        ----------
        shapes : k arrays of (n, 3).
        weights : (k,) that sum to 1.

        Returns
        -------
        The weighted means of the features and of the guides.
        """
        mean_features: Floats = np.zeros(1)
        mean_guide: Floats = np.zeros(1)
        for (features, guide), weight in zip(self.encode_all(shapes), weights, strict=True):
            mean_features = mean_features + weight * features
            mean_guide = mean_guide + weight * guide
        return mean_features, mean_guide


class PolarChart(Chart):
    """The chart whose features are each face's |q| and its rotation from the reference, so limbs keep their area.

    The guide is each face's tangents and each link's vector, with that rotation taken out.
    """

    method = "polar"

    def __init__(self, surface: Surface, reference: Floats) -> None:
        super().__init__(surface, reference)
        magnitudes = magnitude(self._reference_srnf)
        self._face_weights = magnitudes + _WEIGHT_FLOOR * magnitudes.mean()
        self._link_faces = link_host_faces(surface)

    def encode(self, shape: Floats) -> tuple[Floats, Floats]:
        """Return the features and the guide of an (n, 3) shape, once it is rigidly aligned with the reference."""
        alignment = fit_similarity(shape, self.reference, self.surface.mass).rigid()
        positions = alignment(shape).T
        tangents = self._basis.tangents(positions)
        rotations = rotation_vectors(face_rotations(self._basis.rest_tangents, tangents), self.surface)
        magnitudes = np.sqrt(magnitude(cross(*tangents)))
        features = np.vstack([self._face_weights * rotations, magnitudes])

        unrotated_tangents = rotate_by_vectors(-rotations, *tangents)
        (unrotated_links,) = rotate_by_vectors(
            -rotations[:, self._link_faces], apply_rows(self._basis.links, positions)
        )
        guide = np.hstack([*unrotated_tangents, unrotated_links])
        return np.concatenate([features.ravel(), self.places(positions)]), guide.ravel()

    def _srnf_and_guess(self, features: Floats, guide: Floats) -> tuple[Floats, Floats]:
        face_count = len(self._face_weights)
        features = features[: 4 * face_count].reshape(4, -1)
        rotations = features[:3] / self._face_weights
        magnitudes = np.maximum(features[3], _MIN_MAGNITUDE * self._face_weights)

        *unrotated_tangents, unrotated_links = np.hsplit(guide.reshape(3, -1), [face_count, 2 * face_count])
        tangent_u, tangent_v = rotate_by_vectors(rotations, *unrotated_tangents)
        (links,) = rotate_by_vectors(rotations[:, self._link_faces], unrotated_links)
        field = cross(tangent_u, tangent_v)
        field *= magnitudes / magnitude(field)
        return field, self._basis.integrate((tangent_u, tangent_v), links)


CHARTS = {chart.method: chart for chart in (Chart, PolarChart)}


def chart_at_mean(surface: Surface, shapes: Sequence[Floats], weights: Floats, method: str, rounds: int = 2) -> Chart:
    """Make a chart whose reference is the shapes' mean, by algorithm 2's loop over rotations.

    Parameters
    ----------
    surface : the repaired mesh.
    shapes : k arrays of (n, 3) on it.
    weights : (k,) that sum to 1.
    method : a key of `CHARTS`.
    rounds : how often the shapes are aligned with the mean so far. No round inverts an SRNF.
    """
    chart_class = CHARTS[method]
    chart = chart_class(surface, surface.vertices)
    for _ in range(rounds):
        features, guide = chart.average(shapes, weights)
        chart = chart_class(surface, chart.initial_guess(features, guide))
    return chart


def _roughness(shape: Floats, faces: Ints) -> float:
    """Return the share of the area that the normals around a vertex cancel. The median ignores creases and fingers."""
    normals = area_normals(shape, faces)
    corner_values = np.repeat(np.column_stack([normals, lengths(normals)]), 3, axis=0)
    vertex_sums = sum_rows_by_label(faces.ravel(), corner_values, len(shape))
    normal_sums = vertex_sums[:, :3]
    areas = vertex_sums[:, 3]
    cancelled = 1 - lengths(normal_sums) / (areas + 1e-300)
    order = np.argsort(cancelled)
    median_vertex = order[np.searchsorted(np.cumsum(areas[order]), areas.sum() / 2)]
    return float(cancelled[median_vertex])


def roughness_gap(mean: Floats, shapes: Sequence[Floats], faces: Ints) -> float:
    """Measure how much rougher the shapes are than their mean.

    Parameters
    ----------
    mean : (n, 3) vertices.
    shapes : k arrays of (n, 3).
    faces : (m, 3) the triangles of all.

    Returns
    -------
    The difference, as a share of the area.
    """
    stride = math.ceil(len(shapes) / _ROUGHNESS_SAMPLES)
    typical_roughness = float(np.mean([_roughness(shape, faces) for shape in shapes[::stride]]))
    return typical_roughness - _roughness(mean, faces)
