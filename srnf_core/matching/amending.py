"""Adding landmarks to a finished match, without searching again."""

import numpy as np
from scipy.sparse import csgraph

from ..geometry.closest_points import FacePoints, Projector
from ..geometry.measures import lengths, unit, vertex_normals
from ..geometry.topology import graph, half_edges, unique_edges
from ..mesh.prepared import Prepared
from ..support.limits import DOUBTFUL
from ..support.types import Ints
from .fine.surface_map import LANDMARK_REACH, MAP_NORMAL
from .landmarks import check_agreement
from .match import Match, OneWay

_SLIGHT_MISS = 0.06  # length by which a new landmark may slide a finished match; more keeps a wrong one
_FAR_SIDE = -0.5  # cosine of two normals on opposite sides of a limb; a fingertip is square to its own sides


def amended(match: Match, source: Prepared, target: Prepared, landmarks: Ints) -> Match | None:
    """None if the match may be wrong as a whole: it is in doubt, or a landmark is far from where the match has it."""
    if match.confidence < DOUBTFUL:
        return None
    welded = np.column_stack([source.surface.welded[landmarks[:, 0]], target.surface.welded[landmarks[:, 1]]])
    check_agreement(welded, source.label, target.label)
    there = _slid(match.there, source, target, landmarks)
    back = there and _slid(match.back, target, source, landmarks[:, ::-1])
    return match._replace(there=there, back=back) if there and back else None


def _slid(way: OneWay, own: Prepared, other: Prepared, landmarks: Ints) -> OneWay | None:
    """The match slides over the other surface around each landmark."""
    surface, there, size = own.surface, other.surface, np.sqrt(other.surface.mass.sum())
    points, normals = way.onto.sample(other.vertices), vertex_normals(there.vertices, there.faces)[there.welded]
    misses = (other.vertices[landmarks[:, 1]] - points[landmarks[:, 0]]) / size
    facing = np.einsum("ij,ij->i", normals[landmarks[:, 1]], way.onto.take(landmarks[:, 0]).sample(normals))
    if lengths(misses).max() > _SLIGHT_MISS or (facing < _FAR_SIDE).any() or way.unmatched[landmarks[:, 0]].any():
        return None
    edges, reach = unique_edges(half_edges(surface.faces)), 3 * max(lengths(misses).max(), LANDMARK_REACH / 2)
    paths = graph(
        edges, len(surface.mass), lengths(np.subtract(*surface.vertices[edges.T])) / np.sqrt(surface.mass.sum()) + 1e-12
    )
    apart = csgraph.dijkstra(paths, indices=surface.welded[landmarks[:, 0]], limit=reach)[:, surface.welded]
    near = np.flatnonzero(np.isfinite(apart).any(axis=0))
    nearness = 1 / (apart[:, near] + 1e-9) ** 2
    shifts = (
        size * (nearness * np.clip(1 - apart[:, near] / reach, 0, 1) ** 2).T @ misses / nearness.sum(axis=0)[:, None]
    )
    onto, confidence = FacePoints(way.onto.corners.copy(), way.onto.weights.copy()), way.confidence.copy()
    landed = np.isin(there.parts, there.parts[there.welded[onto.corners[near]]])
    projector = Projector(there.vertices, there.faces[landed[there.faces[:, 0]]], normal_weight=MAP_NORMAL * size)
    slid = projector(points[near] + shifts, unit(onto.take(near).sample(normals)))
    onto.corners[near], onto.weights[near] = slid.renumbered(there.originals)
    landmark, met = np.nonzero(apart == 0)
    onto.corners[met], onto.weights[met] = FacePoints.at_vertices(landmarks[landmark, 1])
    confidence[met] = 1
    return OneWay(onto, way.unmatched, confidence)
