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

_RADIUS = 1.45  # spans of the face
_BODY_SIZE = 14.0  # radii
_HALF_PICTURE = 1.25  # radii
_EXPRESSION_RANGE = 1.5  # radii from the centre, within which an expression lies
_MAX_DISPLACEMENT = 0.7  # radii, of an expression
_MAX_AREA = 0.45  # share of the area that an expression moves
_MOVED = 0.05  # of the pose's largest displacement: a vertex that goes less far counts as still


class FacePatch(NamedTuple):
    """The region of the source around its face. Lengths are in the source's units."""

    view: Similarity  # from the source's frame to the pixels of a relief
    radius: float
    skin: Flags  # (n_source,) true on the part that holds the face

    @classmethod
    def of(cls, face: Face, rest: Prepared, source: Surface) -> "FacePatch":
        """Frame a face that was found on `rest`, for `source`, which is a repaired surface of the same mesh."""
        radius = _RADIUS * face.span
        view = Similarity(face.axes, MIDDLE / (_HALF_PICTURE * radius), face.centre, np.array([MIDDLE, MIDDLE, 0]))
        return cls(view, radius, face.skin[rest.detached.welded[source.originals]])

    @property
    def body_size(self) -> float:
        """The square root of the area of a whole body with a face this large."""
        return _BODY_SIZE * self.radius

    def distances(self, points: Floats) -> Floats:
        """Return the (k,) distances of (k, 3) points from the face's centre."""
        return lengths(points - self.view.start)

    def is_expression(self, points: Floats, distances: Floats) -> bool:
        """Say whether a pose that moves these (k, 3) points by these (k,) distances is an expression."""
        is_near = np.median(self.distances(points)) < _EXPRESSION_RANGE * self.radius
        return bool(is_near and distances.max() < _MAX_DISPLACEMENT * self.radius)


def local_poses(rest: Prepared, source: Surface, poses: Sequence[Floats]) -> dict[int, tuple[Ints, Floats]]:
    """Find the poses that leave most of the source still.

    Parameters
    ----------
    rest : the source at rest, with n vertices.
    source : its repaired surface.
    poses : arrays of (n, 3) positions.

    Returns
    -------
    By the index of each such pose, the vertices of the surface that it moves, and how far each goes.
    """
    local: dict[int, tuple[Ints, Floats]] = {}
    for index, pose in enumerate(poses):
        distances = lengths(pose - rest.vertices)[source.originals]
        moved = np.flatnonzero(distances > _MOVED * distances.max())
        if len(moved) and source.mass[moved].sum() < _MAX_AREA * source.mass.sum():
            local[index] = moved, distances[moved]
    return local
