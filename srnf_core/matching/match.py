"""A finished match, as arrays in the user's numbering."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.closest_points import FacePoints
from ..support.types import Flags, Floats

ON_A_FACE = 0.875  # the confidence of the vertices that two faces' points place. Only a landmark has 1


class OneWay(NamedTuple):
    """One mesh's vertices on the other."""

    onto: FacePoints
    unmatched: Flags  # on parts that the other mesh lacks
    confidence: Floats

    @classmethod
    def identity(cls, count: int) -> OneWay:
        return cls(FacePoints.at_vertices(np.arange(count)), np.zeros(count, bool), np.ones(count))

    def is_held(self) -> Flags:
        """By a landmark, or by the face."""
        return np.isin(self.confidence, (ON_A_FACE, 1))


class Match(NamedTuple):
    there: OneWay  # the source on the target
    back: OneWay
    confidence: float
    is_identity: bool = False  # the meshes share their faces, and each vertex goes to its namesake
    fit: str = "whole"
    reflected: bool = False  # whether the target is matched as its mirror image
    rest_gap: float = 0.0  # the largest turn between two matched limbs, in radians
    as_drawn: bool = False  # matched as they stood, since one has no anatomy
    doubt: str = ""  # where the match is least sure, in words

    @classmethod
    def identity(cls, count: int) -> Match:
        return cls(OneWay.identity(count), OneWay.identity(count), 1.0, is_identity=True)

    def reversed(self) -> Match:
        return self._replace(there=self.back, back=self.there)
