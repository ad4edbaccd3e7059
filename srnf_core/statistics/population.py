"""A collection of meshes, brought onto one template's vertices."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from ..character.character import Character
from ..geometry.measures import lengths, mean_point, signed_volume, vertex_areas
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
from ..support.types import Flags, Floats
from .cache import Cache, digest
from .charts import Chart, chart_at_mean, roughness_gap
from .hands import of_one_hand
from .numbering import in_one_numbering
from .pool import each_result

_SOLID = 0.15  # the cube root of the volume at unit area, which a sheet stays below
_ROUGHER = 0.005, 0.012  # by how much of their area the shapes are rougher than their mean
_GAINS = 0.7, 1.4


class Population(NamedTuple):
    template: Mesh
    surface: Surface  # the template, repaired
    meshes: list[Mesh]  # each specimen, mirrored if need be
    shapes: list[Floats]  # each on that surface, times its scale
    scales: Floats
    size: float  # the centroid size that all were given, or 0
    confidences: Floats
    mirrored: Flags
    renumbered: Flags

    def on_the_specimen(self, number: int) -> Mesh:
        """The template, as it lies on one of them."""
        if share_faces(self.template, self.meshes[number]) and not self.renumbered[number]:
            return self.meshes[number]
        return with_vertices(self.template, self.shapes[number][self.surface.welded] / self.scales[number])

    def aligned(self, mean: Mesh) -> Floats:
        """(k, n, 3): each on the vertices of the `mean`, and laid on it."""
        shapes, mass = (
            (to_user(self.template, self.surface, each) for each in self.shapes),
            vertex_areas(mean.vertices, mean.faces),
        )
        return np.array([fit_similarity(shape, mean.vertices, mass).rigid()(shape) for shape in shapes])

    def gain(self, mean: Floats, weights: Floats) -> float:
        """The scale that gives a mean of solids their own volume. Smooth shapes that came matched keep the paper's.

        A match rounds off a thin edge, and noise in the normals cancels in a mean, which then loses that area.
        """
        faces = self.surface.faces
        is_matched = [share_faces(self.template, mesh) for mesh in self.meshes]
        share = np.interp(roughness_gap(mean, self.shapes, faces), _ROUGHER, (0, 1)) if all(is_matched) else 1
        if not share:
            return 1.0
        volumes = [
            signed_volume(shape, faces) if came_matched else scale**3 * _volume(Prepared(mesh).surface)
            for mesh, shape, scale, came_matched in zip(self.meshes, self.shapes, self.scales, is_matched, strict=True)
        ]
        own, wanted = np.cbrt(signed_volume(mean, faces)), weights @ np.cbrt(volumes)
        if min(own, wanted) < _SOLID * np.sqrt(vertex_areas(mean, faces).sum()):
            return 1.0
        return float(1 + share * (np.clip(wanted / own, *_GAINS) - 1))

    def mean(self, weights: Floats, method: str) -> Floats:
        """On the template's own vertices."""
        chart = self.chart(np.abs(weights), method)
        mean = chart.decode(*chart.average(self.shapes, weights / weights.sum()))
        return to_user(self.template, self.surface, self.gain(mean, weights / weights.sum()) * mean)

    def chart(self, weights: Floats, method: str) -> Chart:
        return chart_at_mean(self.surface, self.shapes, weights / weights.sum(), method)


def _volume(surface: Surface) -> float:
    return signed_volume(surface.vertices, surface.faces)


def centroid_size(mesh: Mesh) -> float:
    """The root mean square distance from the centre, by area, so that the meshing does not count."""
    mass = vertex_areas(mesh.vertices, mesh.faces) + 1e-300
    return (
        float(np.sqrt(np.average(lengths(mesh.vertices - mean_point(mesh.vertices, mass)) ** 2, weights=mass))) + 1e-300
    )


def on_template(template: Prepared, shape: Shape, mesh: Mesh) -> tuple[Floats, float]:
    """`mesh` on the vertices of the template, whose `shape` is made once for all, and the match's confidence."""
    match = match_shapes(shape, Shape(Character(Prepared(mesh))), np.empty((0, 2), np.int64))
    return morph_end(template, mesh.vertices, match), match.confidence


def to_user(template: Mesh, surface: Surface, shape: Floats) -> Floats:
    """A shape on the repaired surface, on the template's own vertices and where the template stands."""
    placed = fit_similarity(shape, surface.vertices, surface.mass).rigid()(shape)
    return template.vertices + (placed - surface.vertices)[surface.welded]


def gathered(
    meshes: list[Mesh],
    rounds: int,
    executor: Executor | None,
    cache: Cache,
    *,
    reflect: bool,
    template: Mesh | None = None,
    remove_size: bool = False,
) -> Population:
    """On the `template`, or on the first mesh. Later rounds register with the mean so far (algorithm 2)."""
    given = slice(int(template is not None), None)
    with stage(0, 0.1):
        meshes, mirrored = of_one_hand([template, *meshes] if template else meshes, executor, cache, reflect=reflect)
        numbered, renumbered = in_one_numbering(meshes)
    template, shapes, confidences = numbered[0], [mesh.vertices for mesh in numbered], np.ones(len(meshes))
    confidences[list(renumbered)] = list(renumbered.values())
    strangers = {number: mesh for number, mesh in enumerate(meshes) if not share_faces(template, mesh)}
    surface = Prepared(template).parting_in([shape for number, shape in enumerate(shapes) if number not in strangers])

    def repaired() -> list[Floats]:
        untouched = len(surface.originals) == len(template.vertices)
        return shapes[given] if untouched else [shape[surface.originals] for shape in shapes[given]]

    reference, count = template, len(meshes[given])
    for done in range(rounds if strangers else 0):
        if done:
            mean = chart_at_mean(surface, repaired(), np.full(count, 1 / count), "polar", 1).reference
            reference = with_vertices(template, to_user(template, surface, mean))
        with stage(0.1 + 0.9 * done / rounds, 0.1 + 0.9 * (done + 1) / rounds):
            for number, (points, confidence) in _registered(reference, strangers, executor, cache).items():
                shapes[number], confidences[number] = points, confidence
    for mesh in (mesh for number, mesh in strangers.items() if confidences[number] < DOUBTFUL):
        warn(f"{label_of(mesh)} matches {label_of(template)} doubtfully. Leave it out if it is another kind of shape.")
    sizes = np.array(list(map(centroid_size, meshes[given]))) if remove_size else np.ones(count)
    scales, size = sizes.mean() / sizes, float(sizes.mean()) * remove_size
    scaled = [scale * shape for scale, shape in zip(scales, repaired(), strict=True)] if remove_size else repaired()
    flags = mirrored[given], np.isin(np.arange(len(meshes)), list(renumbered))[given]
    return Population(template, surface, meshes[given], scaled, scales, size, confidences[given], *flags)


def _registered(
    reference: Mesh, meshes: dict[int, Mesh], executor: Executor | None, cache: Cache
) -> dict[int, tuple[Floats, float]]:
    """The cache keeps a match's confidence in a last row."""
    key = digest(reference)
    found = {number: rows for number, mesh in meshes.items() if (rows := cache.points(key, digest(mesh))) is not None}
    missing, template = [number for number in meshes if number not in found], Prepared(reference)
    shape = Shape(Character.of(template)) if missing else None
    tasks = [(template, shape, meshes[number]) for number in missing]
    for task, (points, confidence) in each_result(on_template, tasks, executor, "Matching"):
        found[missing[task]] = rows = np.vstack([points, [confidence] * 3])
        cache.add_points(key, digest(meshes[missing[task]]), rows)
    return {number: (rows[:-1], float(rows[-1, 0])) for number, rows in found.items()}
