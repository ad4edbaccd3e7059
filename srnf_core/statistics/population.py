"""A collection of meshes, registered with one template."""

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
from ..morphing.ends import morph_end
from ..support.errors import warn
from ..support.limits import DOUBTFUL_CONFIDENCE
from ..support.progress import stage
from ..support.types import Flags, Floats
from .cache import Cache, mesh_key
from .charts import Chart, chart_at_mean, roughness_gap
from .handedness import unify_handedness
from .numbering import unify_numbering
from .pool import map_unordered

_MIN_SOLID_SIZE = 0.15  # the cube root of the volume at unit area, which a sheet stays below
_ROUGHNESS_RAMP = 0.005, 0.012  # of the area: the roughness gaps at which the gain starts, and is in full
_GAIN_LIMITS = 0.7, 1.4


class Population(NamedTuple):
    """A collection of k specimens, each on the vertices of one template.

    Attributes
    ----------
    template : the mesh whose faces all results have.
    surface : the template, repaired.
    meshes : each specimen as it was given, or its mirror image.
    shapes : each specimen as (n, 3) on the vertices of `surface`, times its scale.
    scales : (k,) the factors that gave all one size, or ones.
    size : the centroid size that all were given, or 0 if they keep their own.
    confidences : (k,) of each specimen's match, from 0 to 1.
    mirrored, renumbered : (k,) which were mirrored, and which had a rotated numbering.
    """

    template: Mesh
    surface: Surface
    meshes: list[Mesh]
    shapes: list[Floats]
    scales: Floats
    size: float
    confidences: Floats
    mirrored: Flags
    renumbered: Flags

    def registered_mesh(self, index: int) -> Mesh:
        """Return the template as it lies on one specimen, at that specimen's own size."""
        if share_faces(self.template, self.meshes[index]) and not self.renumbered[index]:
            return self.meshes[index]
        return with_vertices(self.template, self.shapes[index][self.surface.welded] / self.scales[index])

    def align_with_mean(self, mean: Mesh) -> Floats:
        """Return all specimens on the n vertices of `mean` and rigidly aligned with it, as (k, n, 3)."""
        mass = vertex_areas(mean.vertices, mean.faces)
        aligned_shapes = []
        for shape in self.shapes:
            vertices = to_template_vertices(self.template, self.surface, shape)
            alignment = fit_similarity(vertices, mean.vertices, mass).rigid()
            aligned_shapes.append(alignment(vertices))
        return np.array(aligned_shapes)

    def volume_gain(self, mean: Floats, weights: Floats) -> float:
        """Find the scale that gives a mean of solids their own volume.

        A match rounds off a thin edge, and noise in the normals cancels in a mean, which then loses that area.

        Parameters
        ----------
        mean : (n, 3) on the vertices of `surface`.
        weights : (k,) the specimens' weights in it, which sum to 1.

        Returns
        -------
        The scale. It is 1, as in the paper, for sheets and for smooth shapes that came in correspondence.
        """
        faces = self.surface.faces
        strength = 1.0
        if all(share_faces(self.template, mesh) for mesh in self.meshes):
            strength = float(np.interp(roughness_gap(mean, self.shapes, faces), _ROUGHNESS_RAMP, (0, 1)))
        if strength == 0:
            return 1.0
        mean_size = np.cbrt(signed_volume(mean, faces))
        target_size = weights @ np.cbrt([self._scaled_volume(index) for index in range(len(self.meshes))])
        if min(mean_size, target_size) < _MIN_SOLID_SIZE * np.sqrt(vertex_areas(mean, faces).sum()):
            return 1.0
        return float(1 + strength * (np.clip(target_size / mean_size, *_GAIN_LIMITS) - 1))

    def _scaled_volume(self, index: int) -> float:
        """Return a specimen's volume before any match rounded it off, at the scale of its shape."""
        if share_faces(self.template, self.meshes[index]):
            return signed_volume(self.shapes[index], self.surface.faces)
        surface = Prepared(self.meshes[index]).surface
        return self.scales[index] ** 3 * signed_volume(surface.vertices, surface.faces)

    def weighted_mean(self, weights: Floats, method: str) -> Floats:
        """Average the specimens.

        Parameters
        ----------
        weights : (k,) with a sum above 0. Some may be negative.
        method : "straight" or "polar".

        Returns
        -------
        (n, 3) on the template's own vertices, where the template stands.
        """
        chart = self.mean_chart(np.abs(weights), method)
        weights = weights / weights.sum()
        features, guide = chart.average(self.shapes, weights)
        mean = chart.decode(features, guide)
        return to_template_vertices(self.template, self.surface, self.volume_gain(mean, weights) * mean)

    def mean_chart(self, weights: Floats, method: str) -> Chart:
        """Return the method's chart at the specimens' mean, for (k,) weights of which none is negative."""
        return chart_at_mean(self.surface, self.shapes, weights / weights.sum(), method)


def centroid_size(mesh: Mesh) -> float:
    """Return the root mean square distance from the centre. It is weighted by area, so the meshing does not count."""
    mass = vertex_areas(mesh.vertices, mesh.faces) + 1e-300
    radii = lengths(mesh.vertices - mean_point(mesh.vertices, mass))
    return float(np.sqrt(np.average(radii**2, weights=mass))) + 1e-300


def fit_template(template: Prepared, template_shape: Shape, mesh: Mesh) -> tuple[Floats, float]:
    """Register a template with a mesh.

    Parameters
    ----------
    template : the mesh whose n vertices are moved.
    template_shape : its stand-ins, which are made once for a whole collection.
    mesh : the specimen.

    Returns
    -------
    points : (n, 3) the template's vertices on the specimen.
    confidence : of the match, from 0 to 1.
    """
    no_landmarks = np.empty((0, 2), np.int64)
    match = match_shapes(template_shape, Shape(Character(Prepared(mesh))), no_landmarks)
    return morph_end(template, mesh.vertices, match), match.confidence


def to_template_vertices(template: Mesh, surface: Surface, shape: Floats) -> Floats:
    """Take a shape from the repaired surface back to the user's template.

    Parameters
    ----------
    template : the user's mesh, with n vertices.
    surface : its repair, with v vertices.
    shape : (v, 3) positions, anywhere in space.

    Returns
    -------
    (n, 3) positions, rigidly aligned with the template.
    """
    aligned = fit_similarity(shape, surface.vertices, surface.mass).rigid()(shape)
    return template.vertices + (aligned - surface.vertices)[surface.welded]


def register_population(
    meshes: list[Mesh],
    rounds: int,
    executor: Executor | None,
    cache: Cache,
    *,
    reflect: bool,
    template: Mesh | None = None,
    remove_size: bool = False,
) -> Population:
    """Bring all specimens onto one template's vertices (algorithm 2).

    Parameters
    ----------
    meshes : the specimens. Those with the template's faces count as registered.
    rounds : how often the others are registered: first with the template, then with the mean so far.
    executor : where the work goes, or None for local processes.
    cache : where finished matches are found and stored.
    reflect : whether specimens of the opposite handedness are mirrored.
    template : a mesh that is no specimen. By default the first specimen is the template.
    remove_size : whether all are scaled to their mean centroid size.

    Returns
    -------
    The registered specimens.
    """
    # The template is always first in the lists, and `specimens` skips it where it is none of them.
    count = len(meshes)
    if template is not None:
        meshes = [template, *meshes]
    specimens = slice(len(meshes) - count, None)

    with stage(0, 0.1):
        meshes, mirrored = unify_handedness(meshes, executor, cache, reflect=reflect)
        renumbered_meshes, renumbering_confidences = unify_numbering(meshes)
    template = renumbered_meshes[0]
    shapes = [mesh.vertices for mesh in renumbered_meshes]
    confidences = np.ones(len(meshes))
    renumbered = np.zeros(len(meshes), bool)
    for index, confidence in renumbering_confidences.items():
        confidences[index] = confidence
        renumbered[index] = True

    unmatched = {index: mesh for index, mesh in enumerate(meshes) if not share_faces(template, mesh)}
    surface = Prepared(template).parting_in([shape for index, shape in enumerate(shapes) if index not in unmatched])
    if unmatched:
        for iteration in range(rounds):
            reference = template if iteration == 0 else _approximate_mean(template, surface, shapes[specimens])
            with stage(0.1 + 0.9 * iteration / rounds, 0.1 + 0.9 * (iteration + 1) / rounds):
                fits = _fit_template_to_all(reference, unmatched, executor, cache)
            for index, (points, confidence) in fits.items():
                shapes[index] = points
                confidences[index] = confidence
    for index, mesh in unmatched.items():
        if confidences[index] < DOUBTFUL_CONFIDENCE:
            warn(
                f"{label_of(mesh)} matches {label_of(template)} doubtfully. "
                "Leave it out if it is another kind of shape."
            )

    surface_shapes = _to_surface_vertices(template, surface, shapes[specimens])
    scales = np.ones(count)
    common_size = 0.0
    if remove_size:
        sizes = np.array([centroid_size(mesh) for mesh in meshes[specimens]])
        common_size = float(sizes.mean())
        scales = common_size / sizes
        surface_shapes = [scale * shape for scale, shape in zip(scales, surface_shapes, strict=True)]
    return Population(
        template=template,
        surface=surface,
        meshes=meshes[specimens],
        shapes=surface_shapes,
        scales=scales,
        size=common_size,
        confidences=confidences[specimens],
        mirrored=mirrored[specimens],
        renumbered=renumbered[specimens],
    )


def _to_surface_vertices(template: Mesh, surface: Surface, shapes: list[Floats]) -> list[Floats]:
    """Take shapes from the template's vertices to its repair's, with no copy if the repair kept them all."""
    if len(surface.originals) == len(template.vertices):
        return shapes
    return [shape[surface.originals] for shape in shapes]


def _approximate_mean(template: Mesh, surface: Surface, shapes: list[Floats]) -> Mesh:
    """Return a mean that is good enough to register with, which takes no inversion."""
    weights = np.full(len(shapes), 1 / len(shapes))
    chart = chart_at_mean(surface, _to_surface_vertices(template, surface, shapes), weights, "polar", rounds=1)
    return with_vertices(template, to_template_vertices(template, surface, chart.reference))


def _fit_template_to_all(
    reference: Mesh, meshes: dict[int, Mesh], executor: Executor | None, cache: Cache
) -> dict[int, tuple[Floats, float]]:
    """Return what `fit_template` gives for each mesh. The cache stores the confidence in a row after the points."""
    reference_key = mesh_key(reference)
    records = {}
    missing = []
    for index, mesh in meshes.items():
        cached = cache.load_array(reference_key, mesh_key(mesh))
        if cached is None:
            missing.append(index)
        else:
            records[index] = cached

    template = Prepared(reference)
    template_shape = Shape(Character.of(template)) if missing else None
    tasks = [(template, template_shape, meshes[index]) for index in missing]
    for task, (points, confidence) in map_unordered(fit_template, tasks, executor, "Matching"):
        index = missing[task]
        records[index] = np.vstack([points, np.full(3, confidence)])
        cache.save_array(reference_key, mesh_key(meshes[index]), records[index])
    return {index: (record[:-1], float(record[-1, 0])) for index, record in records.items()}
