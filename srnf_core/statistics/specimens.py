"""What a study's table says of each specimen, and which are outliers."""

from typing import NamedTuple

import numpy as np

from ..geometry.closest_points import surface_distances
from ..geometry.measures import lengths, signed_volume, vertex_areas
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..support.limits import DOUBTFUL_CONFIDENCE
from ..support.types import Flags, Floats
from .population import Population

_OUTLIER_SCORE = 3.5  # the modified z-score of Iglewicz and Hoaglin (1993)
_NORMAL_MAD = 0.6745  # standard deviations: the median absolute deviation of a normal distribution
_MIN_SPREAD = 0.08  # of the median: in a tight collection, a small difference makes no outlier
_MIN_SPECIMENS = 5  # among fewer, none is called an outlier by its score
_MAX_FIT_SAMPLES = 4000  # vertices


class Specimen(NamedTuple):
    """One row of a study's table, whose columns have the fields' names. Lengths are in the meshes' own unit.

    Attributes
    ----------
    volume, area : of the mesh as it was given.
    fit_error : the mean distance from its surface to its registered copy.
    confidence : of its match, from 0 to 1.
    distance : the root mean square distance from the mean.
    mirrored, renumbered : 1 if it was, and otherwise 0.
    outlier : those of the words "match", "volume", "shape" and "fit" in which it is one.
    """

    volume: float
    area: float
    fit_error: float
    confidence: float
    distance: float
    mirrored: int
    renumbered: int
    outlier: str


def measure_specimens(population: Population, mean: Mesh, aligned: Floats) -> list[Specimen]:
    """Measure each specimen, and flag the outliers.

    Parameters
    ----------
    population : the k registered specimens.
    mean : their mean, with n vertices.
    aligned : (k, n, 3) the specimens, rigidly aligned with the mean.

    Returns
    -------
    A row for each specimen.
    """
    measurements = [_measure(mesh, population.registered_mesh(index)) for index, mesh in enumerate(population.meshes)]
    volumes, areas, fit_errors = np.transpose(measurements)
    mass = vertex_areas(mean.vertices, mean.faces)
    distances = np.sqrt(np.average(lengths(aligned - mean.vertices) ** 2, axis=1, weights=mass))
    outliers = _find_outliers(population.confidences, volumes, distances, fit_errors / np.sqrt(areas))

    rows = []
    for index in range(len(aligned)):
        reasons = [reason for reason, is_outlier in outliers.items() if is_outlier[index]]
        row = Specimen(
            volume=float(volumes[index]),
            area=float(areas[index]),
            fit_error=float(fit_errors[index]),
            confidence=float(population.confidences[index]),
            distance=float(distances[index]),
            mirrored=int(population.mirrored[index]),
            renumbered=int(population.renumbered[index]),
            outlier=" ".join(reasons),
        )
        rows.append(row)
    return rows


def _measure(mesh: Mesh, registered: Mesh) -> tuple[float, float, float]:
    """Return a specimen's volume, its area and its fit error."""
    surface = Prepared(mesh).surface
    fit_error = 0.0
    if not np.array_equal(registered.vertices, mesh.vertices):
        stride = 1 + len(surface.mass) // _MAX_FIT_SAMPLES
        distances = surface_distances(surface.vertices[::stride], registered.vertices, registered.faces)
        fit_error = float(np.average(distances, weights=surface.mass[::stride]))
    return abs(signed_volume(surface.vertices, surface.faces)), float(surface.mass.sum()), fit_error


def _find_outliers(
    confidences: Floats, volumes: Floats, distances: Floats, relative_fit_errors: Floats
) -> dict[str, Flags]:
    """Return which specimens are outliers, for each reason that there are enough of them to judge."""
    outliers = {"match": confidences < DOUBTFUL_CONFIDENCE}
    if len(volumes) >= _MIN_SPECIMENS:
        outliers["volume"] = np.abs(_modified_z_scores(volumes)) > _OUTLIER_SCORE
        outliers["shape"] = _modified_z_scores(distances) > _OUTLIER_SCORE
    was_matched = relative_fit_errors > 0
    if was_matched.sum() >= _MIN_SPECIMENS:
        outliers["fit"] = np.zeros_like(was_matched)
        outliers["fit"][was_matched] = _modified_z_scores(relative_fit_errors[was_matched]) > _OUTLIER_SCORE
    return outliers


def _modified_z_scores(values: Floats) -> Floats:
    median = np.median(values)
    spread = np.median(np.abs(values - median)) / _NORMAL_MAD
    return (values - median) / max(spread, _MIN_SPREAD * abs(median), 1e-300)
