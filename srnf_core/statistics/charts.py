"""Flat coordinates for the shapes on one mesh, in which means and PCA are linear.

A shape has features, which are its SRNF in some form, and a guide: what the SRNF cannot see, from
which its inversion starts.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..geometry.measures import area_normals, cross, lengths, magnitude, mean_point, sum_rows
from ..geometry.procrustes import fit_similarity
from ..inversion.face_motion import face_rotations, link_hosts, rotation_vectors, turn
from ..inversion.methods import invert_near
from ..inversion.srnf_map import best_rotation, rotate, srnf
from ..inversion.vertex_basis import VertexBasis, apply_rows
from ..mesh.surface import Surface
from ..support.progress import listening
from ..support.threads import map_frames
from ..support.types import Floats, Ints

_FEW = 24  # shapes, that say how rough a collection is
_AT_ONCE = 16  # shapes: more fill the memory, and fewer leave a thread idle
_THINNEST = 0.05  # of |q| at the reference


class Chart:
    """The paper's: the features are q itself. Shapes are (n, 3) on the repaired `surface`."""

    method = "straight"

    def __init__(self, surface: Surface, reference: Floats) -> None:
        self.surface, self.reference = surface, reference - mean_point(reference, surface.mass)
        self._basis = VertexBasis(self.reference, surface.faces, surface.links)
        self._field = srnf(self._basis.rest_tangents)

    def encode(self, shape: Floats) -> tuple[Floats, Floats]:
        """Features and guide, with the shape turned onto the reference."""
        positions = (shape - mean_point(shape, self.surface.mass)).T
        field = srnf(self._basis.tangents(positions))
        rotation = best_rotation(field, self._field)
        return rotate(rotation, field).ravel(), rotate(rotation, positions).ravel()

    def encoded(self, shapes: Sequence[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Each in turn. A few at a time are spread over the cores."""
        for start in range(0, len(shapes), _AT_ONCE):
            with listening(None):
                some = list(map_frames(self.encode, shapes[start : start + _AT_ONCE], len(self.reference), ""))
            yield from some

    def _unpack(self, features: Floats, guide: Floats) -> tuple[Floats, Floats]:
        """The SRNF and the guess."""
        return features.reshape(3, -1), guide.reshape(3, -1)

    def guess(self, features: Floats, guide: Floats) -> Floats:
        return self._unpack(features, guide)[1].T

    def decode(self, features: Floats, guide: Floats, least_hold: float = 0.0) -> Floats:
        shape = invert_near(self._basis, *self._unpack(features, guide), self.method, least_hold).T
        return shape - mean_point(shape, self.surface.mass)

    def average(self, shapes: Sequence[Floats], weights: Floats) -> tuple[Floats, Floats]:
        totals: list[Floats] = [np.zeros(1), np.zeros(1)]
        for parts, weight in zip(self.encoded(shapes), weights, strict=True):
            totals = [total + weight * part for total, part in zip(totals, parts, strict=True)]
        return totals[0], totals[1]


class PolarChart(Chart):
    """The features are |q| and each face's turn from the reference, so limbs keep their area."""

    method = "polar"

    def __init__(self, surface: Surface, reference: Floats) -> None:
        super().__init__(surface, reference)
        self._size, self._hosts = magnitude(self._field) + 1e-3 * magnitude(self._field).mean(), link_hosts(surface)

    def encode(self, shape: Floats) -> tuple[Floats, Floats]:
        positions = fit_similarity(shape, self.reference, self.surface.mass).rigid()(shape).T
        tangents = self._basis.tangents(positions)
        rotations = rotation_vectors(face_rotations(self._basis.rest_tangents, tangents), self.surface)
        links = turn(-rotations[:, self._hosts], apply_rows(self._basis.links, positions))
        features = np.vstack([self._size * rotations, np.sqrt(magnitude(cross(*tangents)))])
        return features.ravel(), np.hstack([*turn(-rotations, *tangents), *links]).ravel()

    def _unpack(self, features: Floats, guide: Floats) -> tuple[Floats, Floats]:
        features, faces = features.reshape(4, -1), len(self._size)
        rotations = features[:3] / self._size
        *stretched, links = np.hsplit(guide.reshape(3, -1), [faces, 2 * faces])
        along, across = turn(rotations, *stretched)
        normal = cross(along, across)
        normal *= np.maximum(features[3], _THINNEST * self._size) / magnitude(normal)
        return normal, self._basis.integrate((along, across), turn(rotations[:, self._hosts], links)[0])


CHARTS = {chart.method: chart for chart in (Chart, PolarChart)}


def chart_at_mean(surface: Surface, shapes: Sequence[Floats], weights: Floats, method: str, rounds: int = 2) -> Chart:
    """Algorithm 2's loop over rotations: each round aligns the shapes with the mean so far, with no inversion."""
    chart = CHARTS[method](surface, surface.vertices)
    for _ in range(rounds):
        chart = CHARTS[method](surface, chart.guess(*chart.average(shapes, weights)))
    return chart


def _roughness(shape: Floats, faces: Ints) -> float:
    """The share of the area that the normals around a vertex cancel. The median passes over creases and fingers."""
    normals = area_normals(shape, faces)
    around = sum_rows(faces.ravel(), np.repeat(np.column_stack([normals, lengths(normals)]), 3, axis=0), len(shape))
    lost = 1 - lengths(around[:, :3]) / (around[:, 3] + 1e-300)
    order = np.argsort(lost)
    return float(lost[order[np.searchsorted(np.cumsum(around[order, 3]), around[:, 3].sum() / 2)]])


def roughness_gap(mean: Floats, shapes: Sequence[Floats], faces: Ints) -> float:
    """By how much the shapes are rougher than their mean."""
    return float(np.mean([_roughness(shape, faces) for shape in shapes[:: -(-len(shapes) // _FEW)]])) - _roughness(
        mean, faces
    )
