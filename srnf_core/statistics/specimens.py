"""What a study's table says of each specimen, and which stand out."""

from typing import NamedTuple

import numpy as np

from ..geometry.closest_points import surface_distances
from ..geometry.measures import lengths, signed_volume, vertex_areas
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..support.limits import DOUBTFUL
from ..support.types import Flags, Floats
from .population import Population

_OUTLYING = 3.5  # the modified z-score of Iglewicz and Hoaglin (1993)
_LEAST_SPREAD = 0.08  # of the median: in a tight collection, a small difference makes no outlier
_FEWEST = 5
_POINTS = 4000


class Specimen(NamedTuple):
    """Lengths are in the meshes' own unit."""

    volume: float
    area: float
    fit_error: float  # the mean distance from its surface to its registered copy
    confidence: float
    distance: float  # the root mean square, from the mean
    mirrored: int
    renumbered: int
    outlier: str  # in what


def _scores(values: Floats) -> Floats:
    middle = np.median(values)
    return (values - middle) / max(np.median(np.abs(values - middle)) / 0.6745, _LEAST_SPREAD * abs(middle), 1e-300)


def _measured(mesh: Mesh, laid: Mesh) -> tuple[float, float, float]:
    surface = Prepared(mesh).surface
    some, error = slice(None, None, 1 + len(surface.mass) // _POINTS), 0.0
    if not np.array_equal(laid.vertices, mesh.vertices):
        error = float(
            np.average(surface_distances(surface.vertices[some], laid.vertices, laid.faces), weights=surface.mass[some])
        )
    return abs(signed_volume(surface.vertices, surface.faces)), float(surface.mass.sum()), error


def specimens(population: Population, mean: Mesh, aligned: Floats) -> list[Specimen]:
    laid = (population.on_the_specimen(number) for number in range(len(aligned)))
    volumes, areas, errors = np.transpose(list(map(_measured, population.meshes, laid)))
    distances = np.sqrt(np.average(lengths(aligned - mean.vertices) ** 2, 1, vertex_areas(mean.vertices, mean.faces)))
    flags: dict[str, Flags] = {"match": population.confidences < DOUBTFUL}
    if len(aligned) >= _FEWEST:
        flags |= {"volume": np.abs(_scores(volumes)) > _OUTLYING, "shape": _scores(distances) > _OUTLYING}
        if (matched := errors > 0).sum() >= _FEWEST:
            flags["fit"] = matched.copy()
            flags["fit"][matched] = _scores((errors / np.sqrt(areas))[matched]) > _OUTLYING
    words = [" ".join(name for name, own in flags.items() if own[number]) for number in range(len(aligned))]
    columns = (
        volumes,
        areas,
        errors,
        population.confidences,
        distances,
        1 * population.mirrored,
        1 * population.renumbered,
    )
    return [Specimen(*row) for row in zip(*(each.tolist() for each in columns), words, strict=True)]
