"""Aligning two matched faces, eye on eye and lip on lip."""

import numpy as np
from scipy.interpolate import RBFInterpolator

from ...character.character import Character
from ...character.face.finding import Face, FaceGuess
from ...geometry.closest_points import Projector
from ...geometry.measures import lengths, vertex_normals
from ...geometry.procrustes import fit_similarity
from ...geometry.sampling import farthest_points
from ...mesh.prepared import Prepared
from ...support.types import Flags, Floats, Ints
from ..match import Match, MatchSide

# Lengths are in spans of a face.
_FACE_RADIUS = 1.9  # from its centre: what is matched anew
_RING_RADIUS = 2.4  # from its centre: the outside of the ring where that meets the rest of the match
_CORRECTION_RADIUS = 0.2  # a landmark this near one of its points moves that point
_MAX_DISAGREEMENT = 1.2  # the rest of the match is followed only where it lies this near to what the faces say
_NORMAL_WEIGHT = 0.08
_ANCHORS = 24  # vertices on the ring
_MOST_LANDMARKS = 0.25  # share of a face's vertices: if more are certain, the match is a copy's and they are none
_FACE_CONFIDENCE = 0.875  # of the vertices that the faces' points place


def find_matched_faces(
    source: Prepared, target: Prepared, match: Match, *, every_side: bool = False
) -> tuple[Face, Face] | None:
    """Find the faces of two matched characters.

    Parameters
    ----------
    source, target : the meshes.
    match : their match. A target's face that is not found otherwise is sought where it says.
    every_side : whether a head alone is seen from every side, and not only as most stand.

    Returns
    -------
    Both faces, or None if either is missing. The target's has the corrections that landmarks make.
    """
    source_face = Character.of(source).face(every_side=every_side)
    if source_face is None:
        return None
    skin = source.detached.originals[source_face.skin]
    on_face = skin[lengths(source.vertices[skin] - source_face.centre) < _FACE_RADIUS * source_face.span]
    if len(on_face) < 4:
        return None
    partners = match.source_to_target.points.take(on_face).sample(target.vertices)
    transform = fit_similarity(source.vertices[on_face], partners)
    axes = source_face.axes @ transform.rotation.T
    hint = FaceGuess(axes, transform(source_face.centre), transform.scale * source_face.span + 1e-30)
    target_face = Character.of(target).face(hint, every_side=every_side)
    if target_face is None:
        return None

    points = target_face.points.copy()
    for row in np.flatnonzero(_are_landmarks(match.source_to_target, on_face)):
        offsets = source_face.points - source.vertices[on_face[row]]
        nearest = lengths(offsets).argmin()
        if lengths(offsets[nearest]) < _CORRECTION_RADIUS * source_face.span:
            offset = offsets[nearest] @ source_face.axes.T @ target_face.axes * target_face.span / source_face.span
            points[nearest] = partners[row] + offset
    return source_face, target_face._replace(points=points)


def align_faces(source: Prepared, target: Prepared, match: Match) -> Match:
    """Return the match with the skin of both faces matched anew and held, or as it is unless both have a face."""
    faces = find_matched_faces(source, target, match)
    if faces is None:
        return match
    source_face, target_face = faces
    return match._replace(
        source_to_target=_align_side(source, target, source_face, target_face, match.source_to_target),
        target_to_source=_align_side(target, source, target_face, source_face, match.target_to_source),
    )


def _are_landmarks(side: MatchSide, vertices: Ints) -> Flags:
    is_certain = side.is_certain()[vertices]
    if is_certain.sum() < _MOST_LANDMARKS * len(vertices):
        return is_certain
    return np.zeros(len(vertices), bool)


def _align_side(source: Prepared, target: Prepared, source_face: Face, target_face: Face, side: MatchSide) -> MatchSide:
    """Warp the face by a spline through the faces' points, and project it. Each face has its own local frame."""
    source_surface = source.detached
    target_surface = target.detached
    source_points = source_face.local(source_surface.vertices)
    target_points = target_face.local(target_surface.vertices)
    radii = lengths(source_points)
    inner = np.flatnonzero(source_face.skin & (radii < _FACE_RADIUS))
    is_near = target_face.skin & (lengths(target_points) < _RING_RADIUS + _MAX_DISAGREEMENT)
    triangles = target_surface.faces[is_near[target_surface.faces].any(axis=1)]
    if not (len(triangles) and len(inner)):
        return side

    partners = target_face.local(side.points.take(source_surface.originals).sample(target.vertices))
    on_ring = source_face.skin & (radii > _FACE_RADIUS) & (radii < _RING_RADIUS)
    anchors = _choose_anchors(source_points, partners, on_ring & ~side.unmatched[source_surface.originals])
    starts = np.vstack([source_face.local(source_face.with_hinges(source_surface)), source_points[anchors]])
    ends = np.vstack([target_face.local(target_face.with_hinges(target_surface)), partners[anchors]])
    spline = RBFInterpolator(starts, ends - starts, kernel="linear", smoothing=1e-3)
    goals = source_points[inner] + spline(source_points[inner])
    normals = vertex_normals(source_points, source_surface.faces)[inner]
    projected = Projector(target_points, triangles, normal_weight=_NORMAL_WEIGHT)(goals, normals)

    rows = np.full(len(source_points), -1)
    rows[inner] = np.arange(len(inner))
    user_rows = rows[source_surface.welded]
    vertices = np.flatnonzero(user_rows >= 0)
    vertices = vertices[~_are_landmarks(side, vertices)]
    points = projected.take(user_rows[vertices]).renumbered(target_surface.originals)
    unmatched = side.unmatched.copy()
    unmatched[vertices] = False
    return side.with_held(vertices, points, _FACE_CONFIDENCE)._replace(unmatched=unmatched)


def _choose_anchors(points: Floats, partners: Floats, on_ring: Flags) -> Ints:
    """Some evenly spread vertices of the ring, at which the spline follows the rest of the match."""
    ring = np.flatnonzero(on_ring)
    ring = ring[lengths(partners[ring] - points[ring]) < _MAX_DISAGREEMENT]
    if len(ring) <= _ANCHORS:
        return ring
    positions = points[ring]
    seed = int(positions[:, 1].argmax())
    return ring[farthest_points(lambda row: lengths(positions - positions[row]), [seed], _ANCHORS)]
