"""A collection of meshes, brought onto the first one's vertices."""

from concurrent.futures import Executor

import numpy as np

from ..character.character import Character
from ..geometry.procrustes import fit_similarity
from ..matching.coarse.shape import Shape
from ..matching.whole import match_shapes
from ..mesh.model import Mesh, label_of, share_faces, with_vertices
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..morphing.geodesic import morph_end
from ..support.errors import warn
from ..support.limits import DOUBTFUL
from ..support.progress import stage
from ..support.types import Floats
from .cache import Cache, digest
from .charts import chart_at_mean
from .pool import each_result


def on_template(template: Prepared, shape: Shape, mesh: Mesh) -> tuple[Floats, float]:
    """`mesh` on the vertices of the template, whose `shape` is made once for all, and the match's confidence."""
    match = match_shapes(shape, Shape(Character(Prepared(mesh))), np.empty((0, 2), np.int64))
    return morph_end(template, mesh.vertices, match), match.confidence


def to_user(template: Mesh, surface: Surface, shape: Floats) -> Floats:
    """A shape on the repaired surface, on the template's own vertices and where the template stands."""
    placed = fit_similarity(shape, surface.vertices, surface.mass).rigid()(shape)
    return template.vertices + (placed - surface.vertices)[surface.welded]


def gathered(meshes: list[Mesh], rounds: int, executor: Executor | None, cache: Cache) -> tuple[Surface, list[Floats]]:
    """The repaired template, and each mesh on it. Later rounds register with the mean so far (algorithm 2)."""
    template = meshes[0]
    shapes = [mesh.vertices for mesh in meshes]
    strangers = [number for number, mesh in enumerate(meshes) if not share_faces(template, mesh)]
    surface = Prepared(template).parting_in([shape for number, shape in enumerate(shapes) if number not in strangers])

    def repaired() -> list[Floats]:
        untouched = len(surface.originals) == len(template.vertices)
        return shapes if untouched else [shape[surface.originals] for shape in shapes]

    reference = template
    for done in range(rounds if strangers else 0):
        if done:
            mean = chart_at_mean(surface, repaired(), np.full(len(meshes), 1 / len(meshes)), "polar", 1).reference
            reference = with_vertices(template, to_user(template, surface, mean))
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
    template = Prepared(reference)
    shape = Shape(Character(template)) if missing else None
    tasks = [(template, shape, meshes[number]) for number in missing]
    for task, (points, confidence) in each_result(on_template, tasks, executor, "Matching"):
        mesh = meshes[missing[task]]
        found[missing[task]] = points
        cache.add_points(key, digest(mesh), points)
        if confidence < DOUBTFUL:
            message = (
                f"{label_of(mesh)} matches {template.label} doubtfully. Leave it out if it is another kind of shape."
            )
            warn(message)
    return [(number, points) for number, points in found.items() if points is not None]
