"""Shapes with no anatomy: letters, primitives and logos have no limbs to pair, and are matched as they stand."""

import numpy as np

from ..character.character import Character
from ..geometry.closest_points import Projector, surface_distances
from ..geometry.measures import area_normals, face_areas, lengths, principal_axes, unit
from ..support.progress import stage
from ..support.types import Floats
from .coarse.proportions import SURE_OF_BUILD
from .coarse.shape import Shape
from .match import Match, OneWay
from .whole import match_shapes

_WELL_COVERED = 0.035  # share of a plain shape that may be missed before another way is tried, at twice the time
_FLAT, _UPRIGHT = 0.985, 0.17  # cosines to an axis, of a letter's front and of its sides
_FRONT, _EXTRUDED = 0.1, 0.75  # shares of the area: the fronts, and those with the sides
_CLEARLY_BETTER = 0.8  # of what the first try missed
_ASTRAY = 0.025  # of the longest side


def is_plain(shape: Shape) -> bool:
    """Whether it is extruded from a drawing, or has more planes of symmetry than a creature."""
    if shape.character.sureness > SURE_OF_BUILD:
        return False
    parts = shape.character.parts
    normals = area_normals(parts.vertices, parts.faces)
    axes = np.hstack([np.eye(3), principal_axes(shape.levels[0].points, shape.levels[0].mass)])
    along = np.abs(unit(normals) @ axes)
    flat, upright = (
        np.average(chosen, axis=0, weights=lengths(normals)) for chosen in (along > _FLAT, along < _UPRIGHT)
    )
    return len(shape.character.mirrors) > 1 or bool(((flat > _FRONT) & (flat + upright > _EXTRUDED)).any())


def match_as_drawn(source: Shape, target: Shape) -> Match:
    """By closest points, unless that tears the surface or leaves some of it bare.

    Two spheres are then laid on each other one to one, so that a Z can grow the arms of a K. Others are searched.
    """
    none = np.empty((0, 2), np.int64)
    with stage(0, 0.5):
        match = match_shapes(source, target, none, as_drawn=True, plain=True)
    if (missed := _missed(source, target, match)) > _WELL_COVERED:
        with stage(0.5, 1):
            other = _through_the_sphere(source.character, target.character) or match_shapes(
                source, target, none, plain=True
            )
        match = other if _missed(source, target, other) < _CLEARLY_BETTER * missed else match
    return match._replace(as_drawn=True, confidence=1.0)


def _through_the_sphere(source: Character, target: Character) -> Match | None:
    """None unless each is one closed surface without handles. Each map faces the way that its mesh does."""
    from ..sphere.closing import is_sphere
    from ..sphere.parameterisation import embedded, locate

    bodies, spheres, ways = (source, target), list[Floats](), []
    if not all(is_sphere(body.surface) for body in bodies):
        return None
    for body in bodies:
        with stage(len(spheres) / 2, (len(spheres) + 1) / 2):
            spheres.append(embedded(body.working.points, body.working.faces, body.working.mass))
    for (own, other), (directions, sphere) in zip((bodies, bodies[::-1]), (spheres, spheres[::-1]), strict=True):
        points = locate(sphere, other.working.faces, directions[own.parts.welded]).sample(other.working.points)
        onto = Projector(other.parts.vertices, other.parts.faces)(points)
        ways.append(OneWay(onto.renumbered(other.parts.originals), np.zeros(len(points), bool), np.ones(len(points))))
    return Match(ways[0], ways[1], 1.0)


def _missed(source: Shape, target: Shape, match: Match) -> float:
    """The larger share of the laid source, or of the target, that lies off the other."""
    own, other = source.character.mesh, target.character.mesh
    laid, reach = (match.there.onto.sample(other.vertices), own.faces), _ASTRAY * np.ptp(other.vertices, axis=0).max()
    return max(
        float(
            np.average(
                surface_distances(points[faces].mean(axis=1), *under) > reach,
                weights=face_areas(points, faces) + 1e-300,
            )
        )
        for (points, faces), under in ((laid, (other.vertices, other.faces)), ((other.vertices, other.faces), laid))
    )
