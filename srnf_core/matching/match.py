"""A finished match, as arrays in the user's numbering."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..geometry.closest_points import FacePoints
from ..support.types import Flags, Floats


class OneWay(NamedTuple):
    """One mesh's vertices on the other."""

    onto: FacePoints
    unmatched: Flags  # on parts that the other mesh lacks
    confidence: Floats

    @classmethod
    def identity(cls, count: int) -> OneWay:
        return cls(FacePoints.at_vertices(np.arange(count)), np.zeros(count, bool), np.ones(count))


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
