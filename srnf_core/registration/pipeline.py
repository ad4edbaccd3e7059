"""From two prepared shapes to their match: search, fit level by level, then finish on the meshes."""

import numpy as np

from .._progress import report, stage
from .._types import Floats, Ints
from ..mesh.geometry import unit, vertex_normals
from ..mesh.projection import FacePoints, Projector, closest_in_triangles
from .accessories import match_accessories
from .correspondence import Correspondence, OneWay
from .fine import Bent, Fit, Pins
from .landmarks import check_agreement
from .search import THOROUGH, best_candidates
from .shape import Shape
from .surface_map import CHART_WEIGHT, NORMAL_WEIGHT, SurfaceMap

# For each stand-in above the outline: the reach of each bending step, then of each moulding step.
_SCHEDULES = (
    ((0.08,) * 4 + (0.06,) * 8 + (0.04,) * 10, ()),
    ((0.05, 0.04, 0.04, 0.03, 0.03, 0.02), (0.03, 0.02, 0.012, 0.008)),
)


def match_shapes(source: Shape, target: Shape, landmarks: Ints, *, srnf_stage: bool = True) -> Correspondence:
    """`landmarks` are in the user's numbering."""
    shapes = source, target
    welded = np.column_stack([shape.surface.welded[column] for shape, column in zip(shapes, landmarks.T, strict=True)])
    check_agreement(welded, source.mesh, target.mesh)
    on_body = source.in_body[welded[:, 0]] & target.in_body[welded[:, 1]]
    pairs = np.column_stack([shape.body.welded[column] for shape, column in zip(shapes, landmarks.T, strict=True)])
    with stage(0, 0.8):
        bent = _fitted(source, target, pairs)
    report(0.8, "Finishing the match")
    maps = _both_ways(source, target, bent)
    for side, surface_map in enumerate(maps):
        surface_map.pin(pairs[on_body, side], pairs[on_body, 1 - side])
        surface_map.unfold()
        if srnf_stage:
            surface_map.descend()
    sure = [maps[side].confidence(maps[1 - side]) for side in (0, 1)]
    whole = min(float(np.average(sure[side], weights=maps[side].own.mass)) for side in (0, 1))
    there, back = (_one_way(shapes[side], shapes[1 - side], maps[side], sure[side]) for side in (0, 1))
    for way, own, side in ((there, source, 0), (back, target, 1)):
        _meet(way, own, landmarks[:, side], landmarks[:, 1 - side])
    report(1, "Finishing the match")
    return Correspondence(source.mesh, target.mesh, (there, back), whole)


def _fitted(source: Shape, target: Shape, pairs: Ints) -> Bent:
    """The source's working mesh, bent onto the target's. `pairs` are landmarks on the two."""
    with stage(0, 0.5):
        nodes = np.column_stack([source.nodes(pairs[:, 0], -1), target.nodes(pairs[:, 1], -1)])
        best = best_candidates(source.outline, target.outline, nodes, THOROUGH)[0]
    bent = Bent(best.points.astype(float), best.maps.reshape(-1, 9).astype(float), best.pulled(target.outline.chart))
    for depth in range(len(source.levels) - 1):
        level = -2 - depth
        proxy = source.levels[level]
        bent = bent.refined(source.levels[level + 1], proxy, source.interpolations[level + 1])
        if depth < len(_SCHEDULES):
            report(0.5 + 0.25 * depth, "Fitting the meshes")
            nodes = source.nodes(pairs[:, 0], level)
            offsets = source.levels[0].points[pairs[:, 0]] - proxy.points[nodes]
            pins = Pins(nodes, offsets, target.levels[0].points[pairs[:, 1]])
            bent = Fit(proxy, target.levels[level], target.charts[level], bent, pins).run(*_SCHEDULES[depth])
    return bent


def _both_ways(source: Shape, target: Shape, bent: Bent) -> tuple[SurfaceMap, SurfaceMap]:
    own, other = source.levels[0], target.levels[0]
    there, back = SurfaceMap(own, other, target.charts[0]), SurfaceMap(other, own, source.charts[0])
    points, chart = bent.points, CHART_WEIGHT * bent.chart
    normals = unit(np.einsum("nij,nj->ni", bent.turns.reshape(-1, 3, 3), own.normals))
    there.faces, there.weights = there.projector.locate(points, chart, normals)
    # A smooth move most of the way first, so that detail finer than the stand-in lands in order.
    points = points + own.surface_blur @ (own.surface_blur @ (there.points - points))
    there.faces, there.weights = there.projector.locate(
        points, chart, unit(normals + vertex_normals(points, own.faces))
    )
    chart = CHART_WEIGHT * (own.blur @ there.sample(target.charts[0]))
    laid = Projector(points, own.faces, chart, NORMAL_WEIGHT)
    back.faces, back.weights = laid.locate(other.points, CHART_WEIGHT * target.charts[0], other.normals)
    return there, back


def _one_way(own: Shape, other: Shape, surface_map: SurfaceMap, sure: Floats) -> OneWay:
    """From working meshes to the user's own."""
    count = len(own.body.vertices)
    corners = other.body.faces[other.body_face[surface_map.faces[:count]]]
    weights = closest_in_triangles(surface_map.points[:count], *other.levels[0].points[corners.T])[0]
    body_match = FacePoints(corners, weights).renumbered(np.flatnonzero(other.in_body))
    match, unmatched = match_accessories(own.surface, own.in_body, other.surface, other.in_body, body_match)
    welded = own.surface.welded
    onto, unmatched = match.take(welded).renumbered(other.surface.originals), unmatched[welded]
    return OneWay(onto, unmatched, sure[own.body.welded] * ~unmatched)


def _meet(way: OneWay, own: Shape, vertices: Ints, partners: Ints) -> None:
    """Landmarks hold to the last digit, on accessories too, and for each copy of a vertex along a seam."""
    welded = own.surface.welded.copy()
    welded[own.surface.loose] = len(welded) + np.arange(len(own.surface.loose))
    partner = np.full(2 * len(welded), -1)
    partner[welded[vertices]] = partners
    met = np.flatnonzero(partner[welded] >= 0)
    way.onto.corners[met], way.onto.weights[met] = FacePoints.at_vertices(partner[welded[met]])
    way.confidence[met] = 1
