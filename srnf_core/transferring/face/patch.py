"""The source's face as a picture, and which of a job's poses are expressions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...character.face.finding import Face
from ...geometry.measures import lengths
from ...geometry.procrustes import Similarity
from ...mesh.prepared import Prepared
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .relief import MIDDLE

_LARGEST_SHARE = 0.45  # of the area, that an expression moves
_LARGEST_MOVE = 0.7  # of the patch's radius
_MOVED = 0.05  # of the largest move
_RADIUS, _BODY = 1.45, 14.0  # in spans of the face; and the size of a whole body, in radii
_NEAR, _MARGIN = 1.5, 1.25  # radii: where an expression may lie, and half the picture


class Patch(NamedTuple):
    view: Similarity  # from the source to pixels
    radius: float
    skin: Flags

    @classmethod
    def of(cls, face: Face, rest: Prepared, source: Surface) -> "Patch":
        radius = _RADIUS * face.span
        view = Similarity(face.axes, MIDDLE / (_MARGIN * radius), face.centre, np.array([MIDDLE, MIDDLE, 0]))
        return cls(view, radius, face.skin[rest.detached.welded[source.originals]])

    @property
    def size(self) -> float:
        """That of a whole body with a face this large."""
        return _BODY * self.radius

    def holds(self, points: Floats, moves: Floats) -> bool:
        """Whether a pose that moves these points so far is an expression."""
        is_near = np.median(lengths(points - self.view.start)) < _NEAR * self.radius
        return bool(is_near and moves.max() < _LARGEST_MOVE * self.radius)


def local_poses(rest: Prepared, source: Surface, poses: Sequence[Floats]) -> dict[int, tuple[Ints, Floats]]:
    """Those that leave most of the source still, each with the vertices that it moves and how far."""
    local: dict[int, tuple[Ints, Floats]] = {}
    for number, pose in enumerate(poses):
        moves = lengths(pose - rest.vertices)[source.originals]
        moved = np.flatnonzero(moves > _MOVED * moves.max())
        if len(moved) and source.mass[moved].sum() < _LARGEST_SHARE * source.mass.sum():
            local[number] = moved, moves[moved]
    return local
