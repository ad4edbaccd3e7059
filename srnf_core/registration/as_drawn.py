"""Shapes with no anatomy: letters, primitives and logos have no limbs to pair, and are matched as they stand."""

import numpy as np

from ..mesh.geometry import area_normals, lengths, principal_axes, unit
from .match import Match
from .pipeline import match_shapes
from .s1_prepare.shape import Shape


def is_plain(shape: Shape) -> bool:
    """Whether it is extruded from a drawing, or has more planes of symmetry than a creature."""
    parts = shape.body.parts
    normals = area_normals(parts.vertices, parts.faces)
    axes = np.hstack([np.eye(3), principal_axes(shape.levels[0].points, shape.levels[0].mass)])
    along = np.abs(unit(normals) @ axes)
    flat, upright = (np.average(chosen, axis=0, weights=lengths(normals)) for chosen in (along > 0.985, along < 0.17))
    return len(shape.body.mirrors) > 1 or bool(((flat > 0.1) & (flat + upright > 0.75)).any())


def match_as_drawn(source: Shape, target: Shape) -> Match:
    return match_shapes(source, target, np.empty((0, 2), np.int64), as_drawn=True)._replace(as_drawn=True)
