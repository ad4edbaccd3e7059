"""Meshes with the same faces whose vertex numbering is rotated on one of them, as SPHARM-PDM sometimes leaves it."""

import math

import numpy as np
from scipy.linalg import orth
from scipy.spatial import cKDTree

from ..character.character import Character
from ..geometry.closest_points import Projector
from ..geometry.measures import lengths, principal_axes, vertex_areas, vertex_normals
from ..geometry.procrustes import fit_similarity
from ..geometry.sampling import systematic_sample
from ..matching.coarse.shape import Shape
from ..matching.whole import match_shapes
from ..mesh.model import Mesh, label_of, share_faces, with_vertices
from ..mesh.prepared import Prepared
from ..support.errors import warn
from ..support.progress import listening
from ..support.types import Floats

_SAMPLE_COUNT = 300  # vertices on which shapes are compared
_MEDOID_CANDIDATES = 12  # shapes among which the most typical is sought
_USUAL_QUANTILE = 0.3  # of the shapes' residuals: the usual one
_SUSPECT_RATIO = 2.5  # times the usual residual, from which a shape is examined
_SUSPECT_FLOOR = 1e-3  # of the size, added to that
_MAX_RESIDUAL_RATIO = 0.5  # of a shape's residual, that another numbering may leave
_AXIS_FLIPS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])  # the identity and the three half turns
_ICP_ITERATIONS = 12
_SHAPE_MODEL_ITERATIONS = 40
_NORMAL_WEIGHT = 0.02  # of the size


def unify_numbering(meshes: list[Mesh]) -> tuple[list[Mesh], dict[int, float]]:
    """Match afresh the meshes whose numbering is rotated against the majority's, and name them in a warning.

    Parameters
    ----------
    meshes : the collection. Only those with the first one's faces are examined.

    Returns
    -------
    meshes : the collection, with those renumbered.
    confidences : the confidence of the match of each renumbered mesh, by its index.
    """
    same_faces = [index for index, mesh in enumerate(meshes) if share_faces(meshes[0], mesh)]
    if len(same_faces) < 3:
        return meshes, {}
    mass = vertex_areas(meshes[0].vertices, meshes[0].faces)
    sampled_vertices = systematic_sample(mass + 1e-300, _SAMPLE_COUNT)
    samples = {index: meshes[index].vertices[sampled_vertices] for index in same_faces}
    representatives = same_faces[:: math.ceil(len(same_faces) / _MEDOID_CANDIDATES)]
    medoid = _find_medoid(samples, representatives)
    reference = meshes[medoid]
    reference_samples = samples[medoid]

    residuals = {
        index: _procrustes_residual(samples[index], reference_samples) for index in same_faces if index != medoid
    }
    usual_residual = np.quantile(list(residuals.values()), _USUAL_QUANTILE)
    threshold = _SUSPECT_RATIO * usual_residual + _SUSPECT_FLOOR * np.ptp(reference_samples, axis=0).max()
    usual_shapes = [meshes[index].vertices for index in representatives if residuals.get(index, 0) < threshold]

    unified = list(meshes)
    confidences = {}
    for index, residual in residuals.items():
        if residual < threshold:
            continue
        max_residual = _MAX_RESIDUAL_RATIO * residual
        if _icp_residual(samples[index], reference_samples, cKDTree(reference.vertices)) > max_residual:
            continue
        mesh = meshes[index]
        points, confidence = _match_afresh(reference, mesh)
        if _procrustes_residual(points[sampled_vertices], reference_samples) < max_residual:
            unified[index] = with_vertices(mesh, _fit_active_shape_model(points, mesh, usual_shapes))
            confidences[index] = confidence
    if confidences:
        names = ", ".join(label_of(unified[index]) for index in confidences)
        warn(
            f"These have the faces of the others, but their numbering is turned, so they were matched afresh: {names}."
        )
    return unified, confidences


def _procrustes_residual(points: Floats, reference: Floats) -> float:
    """Return the mean distance between like-numbered points that the best similarity transform leaves."""
    aligned = fit_similarity(points, reference)(points)
    return float(lengths(aligned - reference).mean())


def _find_medoid(samples: dict[int, Floats], indices: list[int]) -> int:
    """Return the index of the shape on which the others have the least median residual."""

    def median_residual(index: int) -> float:
        residuals = [_procrustes_residual(samples[other], samples[index]) for other in indices if other != index]
        return float(np.median(residuals))

    return min(indices, key=median_residual)


def _icp_residual(points: Floats, reference: Floats, reference_tree: cKDTree) -> float:
    """Return the residual that any numbering could reach, by rigid ICP (Besl and McKay, 1992) from the principal axes.

    It is quick, and spares most shapes a match.
    """
    weights = np.ones(len(points))
    scale = fit_similarity(points, reference).scale
    in_principal_frame = scale * (points - points.mean(axis=0)) @ principal_axes(points, weights)
    reference_axes = principal_axes(reference, weights)
    least_residual = np.inf
    for signs in _AXIS_FLIPS:
        aligned = (signs * in_principal_frame) @ reference_axes.T + reference.mean(axis=0)
        for _ in range(_ICP_ITERATIONS):
            distances, nearest = reference_tree.query(aligned)
            aligned = fit_similarity(aligned, reference_tree.data[nearest]).rigid()(aligned)
        least_residual = min(least_residual, distances.mean())
    return least_residual


def _match_afresh(reference: Mesh, mesh: Mesh) -> tuple[Floats, float]:
    """Return the point on `mesh` for each vertex of the reference, and the match's confidence."""
    no_landmarks = np.empty((0, 2), int)
    with listening(None):
        source = Shape(Character(Prepared(reference)))
        target = Shape(Character(Prepared(mesh)))
        match = match_shapes(source, target, no_landmarks)
    return match.source_to_target.points.sample(mesh.vertices), match.confidence


def _fit_active_shape_model(points: Floats, mesh: Mesh, usual_shapes: list[Floats]) -> Floats:
    """Slide matched points along the mesh to where the usual shapes' numbering would put them.

    A match slides differently from that numbering, which would become a mode. An active shape model (Cootes and
    others, 1995) takes that out. If each point ends nearest to a different vertex, the points snap to those vertices.
    """
    shapes = np.array([fit_similarity(shape, usual_shapes[0])(shape) for shape in usual_shapes])
    mean = shapes.mean(axis=0)
    modes = orth((shapes - mean).reshape(len(shapes), -1).T, 1e-6)
    size = np.ptp(mesh.vertices, axis=0).max()
    projector = Projector(mesh.vertices, mesh.faces, normal_weight=_NORMAL_WEIGHT * size)
    for _ in range(_SHAPE_MODEL_ITERATIONS):
        to_model = fit_similarity(points, mean)
        scores = modes.T @ (to_model(points) - mean).ravel()
        model_points = to_model.inverse()(mean + (modes @ scores).reshape(-1, 3))
        closest = projector(model_points, vertex_normals(model_points, mesh.faces))
        points = closest.sample(mesh.vertices)
    nearest = closest.nearest_vertices()
    is_permutation = len(np.unique(nearest)) == len(nearest)
    return mesh.vertices[nearest] if is_permutation else points
