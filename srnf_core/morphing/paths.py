"""The one place that picks the path of a morph."""

from typing import TYPE_CHECKING

import numpy as np

from ..geometry.procrustes import fit_similarity
from ..inversion.methods import Method
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.types import Floats
from .geodesic import Geodesics

if TYPE_CHECKING:
    from .sweep import Front

_UNROTATED = 1 + 2 * np.cos(np.radians(45))  # trace of a rotation below which plain shapes go straight


class Paths:
    """The paths between shapes of one mesh, which may be another two on each frame.

    Parameters
    ----------
    mesh : any shape of it.
    method : "polar", "straight" or "spherical".
    plain : whether it is a letter or a primitive. That has no limbs to bend, so its vertices go straight.
    """

    def __init__(self, mesh: Prepared, method: Method, *, plain: bool = False) -> None:
        self._mesh = mesh
        self._method = method
        self._plain = plain
        self._geodesics: Geodesics | None = None

    def frames(self, start: Floats, end: Floats, times: Floats, front: "Front | None" = None) -> Floats:
        """Return the (k, n, 3) shapes at (k,) times on the path between two (n, 3) shapes, behind a sweep's `front`."""
        shares = np.array([front.shares(time) for time in times]) if front else None
        if self._method == "spherical":
            if front:
                raise SrnfError(f"The spherical method cannot sweep over {self._mesh.label}. Choose another.")
            from .spherical import spherical_frames

            return spherical_frames(self._mesh.posed(start), end, times)
        if self._plain and self._method == "polar" and np.trace(fit_similarity(start, end).rotation) > _UNROTATED:
            return start + (times[:, None] if shares is None else shares)[..., None] * (end - start)
        self._geodesics = self._geodesics or Geodesics(self._mesh, self._method, [end])
        return self._geodesics.frames(start, end, times, shares)


def frames_to(
    mesh: Prepared, end: Floats, times: Floats, method: Method, *, plain: bool = False, front: "Front | None" = None
) -> Floats:
    """Return the (k, n, 3) shapes at (k,) times on the path from a mesh to (n, 3) other positions of its vertices."""
    return Paths(mesh, method, plain=plain).frames(mesh.vertices, end, times, front)
