"""A moving body as a few convex solids, and its forearms and hands as a few points.

Each solid is a discrete oriented polytope (Klosowski and others, 1998) around the posed skin of one segment.
"""

from typing import NamedTuple

import numpy as np

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, mean_point, unit
from ...geometry.sampling import farthest_points
from ...support.types import Floats, Ints

SOLIDS = "trunk", "head", *(f"{side} {name}" for name in ("thigh", "shin") for side in plan.SIDES)
_PLANES, _CORNERS, _ON_A_HAND, _ON_A_FOREARM = 96, 72, 14, 12
_ROUNDING = 0.004  # of the height: over so much, one face of a solid gives way to the next
_LEAST_EXPONENT = -40.0  # far below it, single precision has subnormal numbers, which are slow
_BUILD = 0.7  # weight from which a vertex is its segment's own
_HEIGHTS = np.linspace(-1, 1, 2 * _PLANES + 1)[1::2]
_TURNS = np.arange(_PLANES) * np.pi * (3 - 5**0.5)
_NORMALS = np.column_stack([np.sqrt(1 - _HEIGHTS**2) * wave(_TURNS) for wave in (np.cos, np.sin)] + [_HEIGHTS])


class Solid(NamedTuple):
    """On each frame."""

    turns: Floats  # (t, 3, 3): from the body's axes at rest
    centres: Floats
    supports: Floats  # (t, planes), from the centre
    rounding: float

    def distances(self, points: Floats) -> Floats:
        """Signed distances of (frames, k, 3) world points, as (frames, k). They are negative inside."""
        return self._plane_distances(points).max(axis=2)

    def penetrations(self, points: Floats, margin: Floats) -> tuple[Floats, Floats]:
        """How far points are from clearing the solid by a margin, and in which direction they leave it.

        Parameters
        ----------
        points : (frames, k, 3) world positions.
        margin : (frames, 1) distances to keep from the solid.

        Returns
        -------
        depths : (frames, k), which are 0 for the points that are clear.
        normals : (frames, k, 3) outward world directions, which are 0 for the points that are clear.
        """
        plane_distances = self._plane_distances(points)
        distances = plane_distances.max(axis=2)
        inside = distances < margin
        exponents = (plane_distances[inside] - distances[inside, None]) / np.float32(self.rounding)
        normals = np.zeros_like(points)
        normals[inside] = np.exp(np.maximum(exponents, _LEAST_EXPONENT)) @ _NORMALS.astype(np.float32)
        return np.maximum(margin - distances, 0), unit(normals @ self.turns.swapaxes(1, 2))

    def _plane_distances(self, points: Floats) -> Floats:
        beyond = ((points - self.centres[:, None]) @ self.turns).astype(np.float32) @ _NORMALS.T.astype(np.float32)
        beyond -= self.supports[:, None]
        return beyond

    @property
    def _extent(self) -> Floats:
        return (self.supports @ _NORMALS**8) / (_NORMALS**8).sum(axis=0) + 1e-30

    def bearings(self, points: Floats) -> Floats:
        """Of (t, 3) points: the way to each from the centre, were the solid as wide as it is deep and high."""
        return np.einsum("ti,tij->tj", points - self.centres, self.turns) / self._extent

    def surface_at(self, bearings: Floats) -> tuple[Floats, Floats]:
        """The points, and the ways to them from the centre."""
        ways = unit(bearings * self._extent)
        radii = (self.supports / np.maximum(ways @ _NORMALS.T, 1e-6)).min(axis=1, keepdims=True)
        ways = np.einsum("tij,tj->ti", self.turns, ways)
        return self.centres + radii * ways, ways


class Hulls:
    def __init__(self, character: Character) -> None:
        mesh, anatomy = character.mesh, character.anatomy
        assert mesh.skeleton
        weights, self._axes = character.gathered(anatomy.weights), anatomy.axes
        self._points, self._skeleton = mesh.vertices, mesh.skeleton
        self.height = float(np.ptp(mesh.vertices @ anatomy.axes[2]))
        # A cape or a skirt gives way to a hand. A helmet does not.
        firm = character.gathered(anatomy.hanging) < 0.5
        weights[:, 0] += weights[:, plan.SEGMENT["neck"]]
        self._corners = {
            name: self._outermost(np.flatnonzero((weights[:, plan.SEGMENT[name]] > 0.5) & (firm | (name == "head"))))
            for name in SOLIDS
        }
        self.arms = [
            [
                self._spread(np.flatnonzero(weights[:, plan.SEGMENT[f"{side} {name}"]] > _BUILD), count)
                for name, count in (("forearm", _ON_A_FOREARM), ("hand", _ON_A_HAND))
            ]
            for side in plan.SIDES
        ]

    def _outermost(self, vertices: Ints) -> Ints:
        if not len(vertices):
            return vertices
        points = self._points[vertices] @ self._axes.T
        corners = vertices[np.unique((points / (np.ptp(points, axis=0) + 1e-30) @ _NORMALS.T).argmax(axis=0))]
        return self._spread(corners, _CORNERS)

    def _spread(self, vertices: Ints, count: int) -> Ints:
        points = self._points[vertices]
        if len(points) <= count:
            return vertices
        first = int(lengths(points - mean_point(points, np.ones(len(points)))).argmax())
        return vertices[farthest_points(lambda at: lengths(points - points[at]), [first], count)]

    def posed(self, moves: Floats, vertices: Ints) -> Floats:
        """(t, k, 3)."""
        bones, weights = self._skeleton.bones[vertices], self._skeleton.weights[vertices]
        blended = sum(moves[:, bone] * weight[:, None, None] for bone, weight in zip(bones.T, weights.T, strict=True))
        return np.einsum("tkij,kj->tki", blended, np.column_stack([self._points[vertices], np.ones(len(vertices))]))

    def solids(self, moves: Floats) -> dict[str, Solid]:
        solids = {}
        for name, corners in ((name, corners) for name, corners in self._corners.items() if len(corners) > 3):
            bone = np.bincount(self._skeleton.bones[corners].ravel(), self._skeleton.weights[corners].ravel()).argmax()
            turns = unit(moves[:, bone, :, :3].swapaxes(1, 2)).swapaxes(1, 2) @ self._axes.T
            points = self.posed(moves, corners) @ turns
            centres = (points.min(axis=1) + points.max(axis=1)) / 2
            supports = ((points - centres[:, None]) @ _NORMALS.T).max(axis=1).astype(np.float32)
            solids[name] = Solid(turns, np.einsum("tij,tj->ti", turns, centres), supports, _ROUNDING * self.height)
        return solids
