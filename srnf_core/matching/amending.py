"""Adding landmarks to a finished match, without searching again."""

import numpy as np
from scipy.sparse import csgraph

from ..geometry.closest_points import Projector
from ..geometry.measures import lengths, unit, vertex_normals
from ..geometry.topology import adjacency_matrix, half_edges, unique_edges
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.limits import DOUBTFUL_CONFIDENCE
from ..support.types import Floats, Ints
from .fine.surface_map import LANDMARK_RADIUS, MAP_NORMAL_WEIGHT
from .landmarks import check_agreement
from .match import Match, MatchSide

_MAX_SLIDE = 0.06  # length by which a new landmark may slide a finished match; more keeps a wrong one
_OPPOSITE_SIDE = -0.5  # cosine of two normals on opposite sides of a limb; a fingertip is square to its own sides


def amend_match(match: Match, source: Prepared, target: Prepared, landmarks: Ints) -> Match | None:
    """Slide a finished match until it meets the landmarks.

    Parameters
    ----------
    match : the match of `source` and `target`, which is left unchanged.
    landmarks : (k, 2) the user's vertex numbers.

    Returns
    -------
    None if the match may be wrong as a whole: it is in doubt, or a landmark is far from where the match has it.
    """
    if match.confidence < DOUBTFUL_CONFIDENCE:
        return None
    welded = np.column_stack([source.surface.welded[landmarks[:, 0]], target.surface.welded[landmarks[:, 1]]])
    check_agreement(welded, source.label, target.label)
    forward = _slide_to_landmarks(match.source_to_target, source, target, landmarks)
    if forward is None:
        return None
    backward = _slide_to_landmarks(match.target_to_source, target, source, landmarks[:, ::-1])
    if backward is None:
        return None
    return match._replace(source_to_target=forward, target_to_source=backward)


def _slide_to_landmarks(side: MatchSide, source: Prepared, target: Prepared, landmarks: Ints) -> MatchSide | None:
    """Slide one side over the target around each landmark, by inverse distance weighting."""
    vertices, partners = landmarks.T
    surface = target.surface
    size = np.sqrt(surface.mass.sum())
    points = side.points.sample(target.vertices)
    normals = vertex_normals(surface.vertices, surface.faces)[surface.welded]
    residuals = (target.vertices[partners] - points[vertices]) / size
    largest_residual = lengths(residuals).max()
    cosines = np.einsum("ij,ij->i", normals[partners], side.points.take(vertices).sample(normals))
    if largest_residual > _MAX_SLIDE or (cosines < _OPPOSITE_SIDE).any() or side.unmatched[vertices].any():
        return None

    radius = 3 * max(largest_residual, LANDMARK_RADIUS / 2)
    distances = _geodesic_distances(source.surface, vertices, radius)
    near = np.flatnonzero(np.isfinite(distances).any(axis=0))
    weights = 1 / (distances[:, near] + 1e-9) ** 2
    falloff = np.clip(1 - distances[:, near] / radius, 0, 1) ** 2
    shifts = size * (weights * falloff).T @ residuals / weights.sum(axis=0)[:, None]

    before = side.points.take(near)
    on_same_parts = np.isin(surface.parts, surface.parts[surface.welded[before.corners]])
    faces = surface.faces[on_same_parts[surface.faces[:, 0]]]
    projector = Projector(surface.vertices, faces, normal_weight=MAP_NORMAL_WEIGHT * size)
    after = projector(points[near] + shifts, unit(before.sample(normals)))
    side = side._replace(points=side.points.with_rows(near, after.renumbered(surface.originals)))
    landmark_rows, copies = np.nonzero(distances == 0)
    return side.with_landmarks(copies, partners[landmark_rows])


def _geodesic_distances(surface: Surface, vertices: Ints, limit: float) -> Floats:
    """(k, n) lengths along edges from some of the user's vertices to all of them; infinite beyond `limit`."""
    edges = unique_edges(half_edges(surface.faces))
    edge_lengths = lengths(np.subtract(*surface.vertices[edges.T])) / np.sqrt(surface.mass.sum()) + 1e-12
    paths = adjacency_matrix(edges, len(surface.mass), edge_lengths)
    return csgraph.dijkstra(paths, indices=surface.welded[vertices], limit=limit)[:, surface.welded]
