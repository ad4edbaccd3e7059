"""A collection of meshes, brought onto the first one's vertices."""

import warnings
from concurrent.futures import Executor

import numpy as np

from .._limits import DOUBTFUL
from .._progress import stage
from .._types import Floats
from ..deformation.geodesic import morph_end
from ..errors import SrnfWarning
from ..mesh.geometry import fit_similarity
from ..mesh.model import Mesh
from ..mesh.repair import Surface, repair
from ..registration.pipeline import match_shapes
from ..registration.shape import Shape
from .cache import Cache, digest
from .charts import chart_at_mean
from .pool import each_result


def on_template(template: Mesh, mesh: Mesh) -> tuple[Floats, float]:
    """`mesh` on the template's vertices, and the match's confidence."""
    if template._shares_faces(mesh):
        return mesh.vertices, 1.0
    match = match_shapes(Shape(template), Shape(mesh), np.empty((0, 2), np.int64))
    return morph_end(template, match.points, match._ways[0].unmatched), match.confidence


def to_user(template: Mesh, surface: Surface, shape: Floats) -> Floats:
    """A shape on the repaired surface, on the template's own vertices and where the template stands."""
    placed = fit_similarity(shape, surface.vertices, surface.mass).rigid()(shape)
    return template.vertices + (placed - surface.vertices)[surface.welded]


def gathered(meshes: list[Mesh], rounds: int, executor: Executor | None, cache: Cache) -> tuple[Surface, list[Floats]]:
    """The repaired template, and each mesh on it. Later rounds register with the mean so far (algorithm 2)."""
    template = meshes[0]
    shapes = [mesh.vertices for mesh in meshes]
    strangers = [number for number, mesh in enumerate(meshes) if not template._shares_faces(mesh)]
    surface = repair(template, [shape for number, shape in enumerate(shapes) if number not in strangers])

    def repaired() -> list[Floats]:
        untouched = len(surface.originals) == len(template.vertices)
        return shapes if untouched else [shape[surface.originals] for shape in shapes]

    reference = template
    for done in range(rounds if strangers else 0):
        if done:
            mean = chart_at_mean(surface, repaired(), np.full(len(meshes), 1 / len(meshes)), "polar", 1).reference
            reference = template._moved(to_user(template, surface, mean))
        with stage(done / rounds, (done + 1) / rounds):
            for number, points in _registered(
                reference, {number: meshes[number] for number in strangers}, executor, cache
            ):
                shapes[number] = points
    return surface, repaired()


def _registered(
    reference: Mesh, meshes: dict[int, Mesh], executor: Executor | None, cache: Cache
) -> list[tuple[int, Floats]]:
    key = digest(reference)
    found = {number: cache.points(key, digest(mesh)) for number, mesh in meshes.items()}
    missing = [number for number, points in found.items() if points is None]
    for task, (points, confidence) in each_result(
        on_template, [(reference, meshes[n]) for n in missing], executor, "Matching"
    ):
        mesh = meshes[missing[task]]
        found[missing[task]] = points
        cache.add_points(key, digest(mesh), points)
        if confidence < DOUBTFUL:
            message = (
                f"{mesh._label} matches {reference._label} doubtfully. Leave it out if it is another kind of shape."
            )
            warnings.warn(message, SrnfWarning, stacklevel=5)
    return [(number, points) for number, points in found.items() if points is not None]
