"""A finished match, as arrays in the user's numbering."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.closest_points import SurfacePoints
from ..mesh.model import Mesh
from ..support.types import Flags, Floats, Ints


class MatchSide(NamedTuple):
    """One side of a match: where the n vertices of one mesh lie on the other.

    Attributes
    ----------
    points : a point on the other mesh for each vertex.
    unmatched : (n,) the vertices on parts that the other mesh lacks.
    confidence : (n,) from 0 to 1.
    held : (n,) the vertices that later stages should leave where they land: those that a landmark or the face's
        points place, and those that needed no search, as on a copy. None holds no vertex.
    """

    points: SurfacePoints
    unmatched: Flags
    confidence: Floats
    held: Flags | None = None

    @classmethod
    def exact(cls, points: SurfacePoints) -> MatchSide:
        """Return the side on which every vertex is matched, certain and held."""
        count = len(points.corners)
        return cls(points, np.zeros(count, bool), np.ones(count), np.ones(count, bool))

    def is_held(self) -> Flags:
        """Return a copy of `held`, as (n,) flags even if it is None."""
        return np.zeros(len(self.confidence), bool) if self.held is None else self.held.copy()

    def is_certain(self) -> Flags:
        """Return (n,) flags for the vertices that are held beyond doubt, as by a landmark but not by the face."""
        return self.is_held() & (self.confidence == 1)

    def with_held(self, vertices: Ints, points: SurfacePoints, confidence: float) -> MatchSide:
        """Return a copy in which some vertices are held at new points.

        Parameters
        ----------
        vertices : (k,) vertex numbers.
        points : k points on the other mesh.
        confidence : what those vertices get, from 0 to 1.
        """
        confidences = self.confidence.copy()
        confidences[vertices] = confidence
        held = self.is_held()
        held[vertices] = True
        return MatchSide(self.points.with_rows(vertices, points), self.unmatched, confidences, held)

    def with_landmarks(self, vertices: Ints, partners: Ints) -> MatchSide:
        """Return a copy in which (k,) vertices are held exactly at (k,) vertices of the other mesh."""
        return self.with_held(vertices, SurfacePoints.at_vertices(partners), 1.0)

    def located_on(self, mesh: Mesh) -> MatchSide:
        """Return a copy whose points know their faces in `mesh`, the one that they lie on."""
        return self._replace(points=self.points.located_on(mesh.vertices, mesh.faces))


class Match(NamedTuple):
    """Both sides of a match, and how it was made."""

    source_to_target: MatchSide  # the source on the target
    target_to_source: MatchSide  # the target on the source
    confidence: float  # the chance that it is right
    is_identity: bool = False  # the meshes share their faces, and each vertex goes to its namesake
    fit: str = "whole"
    reflected: bool = False  # whether the target is matched as its mirror image
    rest_gap: float = 0.0  # the largest rotation between two matched limbs, in radians
    as_drawn: bool = False  # matched as they stood, since one has no anatomy
    doubt: str = ""  # where the match is least sure, in words

    @classmethod
    def identity(cls, count: int) -> Match:
        """Return the match of two meshes that number their `count` vertices alike."""
        side = MatchSide.exact(SurfacePoints.at_vertices(np.arange(count)))
        return cls(side, side, 1.0, is_identity=True)

    def reversed(self) -> Match:
        """Return the same match, from the target to the source."""
        return self._replace(source_to_target=self.target_to_source, target_to_source=self.source_to_target)

    def located_on(self, source: Mesh, target: Mesh) -> Match:
        """Return the match with the face of each point in the user's meshes, or itself if it has them already."""
        if self.source_to_target.points.faces is not None and self.target_to_source.points.faces is not None:
            return self
        return self._replace(
            source_to_target=self.source_to_target.located_on(target),
            target_to_source=self.target_to_source.located_on(source),
        )
