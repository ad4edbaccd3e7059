"""Two matched faces, laid eye on eye and lip on lip."""

import numpy as np
from scipy.interpolate import RBFInterpolator

from ...character.character import Character
from ...character.face.finding import Face, Look
from ...geometry.closest_points import Projector
from ...geometry.measures import lengths, vertex_normals
from ...geometry.procrustes import fit_similarity
from ...geometry.sampling import farthest_points
from ...mesh.prepared import Prepared
from ..match import ON_A_FACE, Match, OneWay

# Lengths are in spans of a face.
_FACE, _RIM = 1.9, 2.4  # from its centre: what is laid anew, and the ring where that meets the rest of the match
_CORRECTS = 0.2  # a landmark this near one of its points moves that point
_MISLAID = 1.2  # the rest of the match is followed only where it lies this near to what the faces say
_NORMAL, _ANCHORS = 0.08, 24


def faces_of(source: Prepared, target: Prepared, match: Match, *, every_side: bool = False) -> tuple[Face, Face] | None:
    """The target's has the corrections that landmarks make. A face that is not found is sought where the match says."""
    own = Character.of(source).face(every_side=every_side)
    if own is None:
        return None
    skin = source.detached.originals[own.skin]
    near = skin[lengths(source.vertices[skin] - own.centre) < _FACE * own.span]
    if len(near) < 4:
        return None
    place = fit_similarity(source.vertices[near], match.there.onto.take(near).sample(target.vertices))
    hint = Look(own.axes @ place.rotation.T, place(own.centre), place.scale * own.span + 1e-30)
    other = Character.of(target).face(hint, every_side=every_side)
    if other is None:
        return None
    marked, points = near[match.there.confidence[near] == 1], other.points.copy()
    apart = lengths(source.vertices[marked, None] - own.points)
    for vertex, point in zip(marked, apart.argmin(axis=1), strict=True) if len(marked) < len(near) / 4 else ():
        if lengths(offset := own.points[point] - source.vertices[vertex]) < _CORRECTS * own.span:
            partner = match.there.onto.take(np.array([vertex])).sample(target.vertices)[0]
            points[point] = partner + offset @ own.axes.T @ other.axes * other.span / own.span
    return own, other._replace(points=points)


def with_faces_laid(source: Prepared, target: Prepared, match: Match) -> Match:
    if faces := faces_of(source, target, match):
        _lay(source, target, faces[0], faces[1], match.there)
        _lay(target, source, faces[1], faces[0], match.back)
    return match


def _lay(mesh: Prepared, other_mesh: Prepared, own: Face, other: Face, way: OneWay) -> None:
    """By a spline through the faces' points. Changes `way`."""
    surface, theirs = mesh.detached, other_mesh.detached
    points, partners = own.local(surface.vertices), other.local(theirs.vertices)
    matched = other.local(way.onto.take(surface.originals).sample(other_mesh.vertices))
    away = lengths(points)
    ring = np.flatnonzero(own.skin & (away > _FACE) & (away < _RIM) & ~way.unmatched[surface.originals])
    ring = ring[lengths(matched[ring] - points[ring]) < _MISLAID]
    if len(ring) > _ANCHORS:
        ring = ring[
            farthest_points(lambda at: lengths(points[ring] - points[ring[at]]), [points[ring, 1].argmax()], _ANCHORS)
        ]
    starts, ends = (
        np.vstack([own.local(own.with_hinges(surface)), points[ring]]),
        np.vstack([other.local(other.with_hinges(theirs)), matched[ring]]),
    )
    chosen = np.flatnonzero(own.skin & (away < _FACE))
    goals = points[chosen] + RBFInterpolator(starts, ends - starts, kernel="linear", smoothing=1e-3)(points[chosen])
    faces = theirs.faces[(other.skin & (lengths(partners) < _RIM + _MISLAID))[theirs.faces].any(axis=1)]
    if not (len(faces) and len(chosen)):
        return
    laid = Projector(partners, faces, normal_weight=_NORMAL)(goals, vertex_normals(points, surface.faces)[chosen])
    row = np.full(len(points), -1)
    row[chosen] = np.arange(len(chosen))
    vertices = np.flatnonzero(row[surface.welded] >= 0)
    is_landmark = (way.confidence[vertices] == 1) & (np.mean(way.confidence[vertices] == 1) < 1 / 4)
    vertices = vertices[~is_landmark]
    way.onto.corners[vertices], way.onto.weights[vertices] = laid.take(row[surface.welded[vertices]]).renumbered(
        theirs.originals
    )
    way.confidence[vertices], way.unmatched[vertices] = ON_A_FACE, False
