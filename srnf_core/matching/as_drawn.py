"""Shapes with no anatomy: letters, primitives and logos have no limbs to pair, and are matched as they stand."""

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import Projector, surface_distances
from ..geometry.measures import area_normals, face_areas, lengths, principal_axes, unit
from ..support.progress import stage
from ..support.types import Floats, Ints
from .coarse.proportions import SURE_OF_BUILD
from .coarse.shape import Shape
from .match import Match, MatchSide
from .whole import match_shapes

_WELL_COVERED = 0.035  # share of a plain shape that may be uncovered before another method is tried, at twice the time
_FRONT_COSINE = 0.985  # between the normal of a letter's front and its axis
_SIDE_COSINE = 0.17  # between the normals of its sides and that axis
_FRONT_SHARE = 0.1  # of the area: the fronts
_EXTRUDED_SHARE = 0.75  # of the area: the fronts with the sides
_CLEARLY_BETTER = 0.8  # of what the first try left uncovered
_OFF_THE_SURFACE = 0.025  # of the longest side


def is_plain(shape: Shape) -> bool:
    """Return whether a shape is extruded from a drawing, or has more planes of symmetry than a creature."""
    if shape.character.sureness > SURE_OF_BUILD:
        return False
    parts = shape.character.parts
    normals = area_normals(parts.vertices, parts.faces)
    axes = np.hstack([np.eye(3), principal_axes(shape.levels[0].points, shape.levels[0].mass)])
    cosines = np.abs(unit(normals) @ axes)
    fronts = np.average(cosines > _FRONT_COSINE, axis=0, weights=lengths(normals))
    sides = np.average(cosines < _SIDE_COSINE, axis=0, weights=lengths(normals))
    is_extruded = bool(((fronts > _FRONT_SHARE) & (fronts + sides > _EXTRUDED_SHARE)).any())
    return len(shape.character.mirrors) > 1 or is_extruded


def match_as_drawn(source: Shape, target: Shape) -> Match:
    """Match two plain shapes by closest points, unless that tears the surface or leaves some of it bare.

    Two spheres are then mapped onto each other one to one, so that a Z can grow the arms of a K. Others are searched.
    """
    no_landmarks = np.empty((0, 2), np.int64)
    with stage(0, 0.5):
        match = match_shapes(source, target, no_landmarks, as_drawn=True, plain=True)
    uncovered = _uncovered_share(source, target, match)
    if uncovered > _WELL_COVERED:
        with stage(0.5, 1):
            alternative = _match_through_sphere(source.character, target.character)
            if alternative is None:
                alternative = match_shapes(source, target, no_landmarks, plain=True)
        if _uncovered_share(source, target, alternative) < _CLEARLY_BETTER * uncovered:
            match = alternative
    return match._replace(as_drawn=True, confidence=1.0)


def _match_through_sphere(source: Character, target: Character) -> Match | None:
    """None unless each is one closed surface without handles. Each sphere map is oriented as its mesh is."""
    from ..sphere.closing import is_sphere
    from ..sphere.parameterisation import embed_in_sphere

    if not (is_sphere(source.surface) and is_sphere(target.surface)):
        return None
    with stage(0, 0.5):
        source_sphere = embed_in_sphere(source.working.points, source.working.faces, source.working.mass)
    with stage(0.5, 1):
        target_sphere = embed_in_sphere(target.working.points, target.working.faces, target.working.mass)
    forward = _from_sphere(source_sphere[source.parts.welded], target, target_sphere)
    backward = _from_sphere(target_sphere[target.parts.welded], source, source_sphere)
    return Match(forward, backward, 1.0)


def _from_sphere(directions: Floats, character: Character, sphere: Floats) -> MatchSide:
    """The points of a character that its sphere map sends to these directions."""
    from ..sphere.parameterisation import locate_on_sphere

    points = locate_on_sphere(sphere, character.working.faces, directions).sample(character.working.points)
    parts = character.parts
    return MatchSide.exact(Projector(parts.vertices, parts.faces)(points).renumbered(parts.originals))


def _uncovered_share(source: Shape, target: Shape, match: Match) -> float:
    """The larger share of the mapped source, or of the target, that lies off the other."""
    target_mesh = target.character.mesh
    mapped = match.source_to_target.points.sample(target_mesh.vertices), source.character.mesh.faces
    fixed = target_mesh.vertices, target_mesh.faces
    tolerance = _OFF_THE_SURFACE * np.ptp(target_mesh.vertices, axis=0).max()
    return max(_share_off(mapped, fixed, tolerance), _share_off(fixed, mapped, tolerance))


def _share_off(mesh: tuple[Floats, Ints], other_mesh: tuple[Floats, Ints], tolerance: float) -> float:
    vertices, faces = mesh
    is_off = surface_distances(vertices[faces].mean(axis=1), *other_mesh) > tolerance
    return float(np.average(is_off, weights=face_areas(vertices, faces) + 1e-300))
