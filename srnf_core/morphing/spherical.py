"""The spherical morph of a mesh: solve on the sphere, then return to the user's own vertices with their detail."""

import numpy as np

from ..inversion.spherical_paths import geodesic_at
from ..mesh.prepared import Prepared
from ..sphere.grid import DEFAULT_DEGREE, rows_for
from ..sphere.parameterisation import SphereMap
from ..support.progress import stage
from ..support.threads import map_frames
from ..support.types import Floats

_GRID_ROWS = rows_for(DEFAULT_DEGREE)


def spherical_frames(mesh: Prepared, end: Floats, times: Floats) -> Floats:
    """Solve for the shapes along the paper's geodesic, in the basis of spherical harmonics.

    Parameters
    ----------
    mesh : the shape at time 0, with n vertices. It must have a sphere map.
    end : (n, 3) positions at time 1.
    times : (k,) times.

    Returns
    -------
    (k, n, 3) positions. Those at 0 and 1 are the ends exactly.
    """
    with stage(0, 0.5):
        sphere = SphereMap(mesh)
    start_harmonics = sphere.coefficients(mesh.vertices, DEFAULT_DEGREE)
    end_harmonics = sphere.coefficients(end, DEFAULT_DEGREE)
    start_detail = mesh.vertices - sphere.at_vertices(start_harmonics)
    end_detail = end - sphere.at_vertices(end_harmonics)

    def solve(time: float) -> Floats:
        if time == 0:
            return mesh.vertices
        if time == 1:
            return end
        harmonics, (start_blend, end_blend) = geodesic_at(start_harmonics, end_harmonics, time, _GRID_ROWS)
        return sphere.at_vertices(harmonics) + start_detail @ start_blend.T + end_detail @ end_blend.T

    with stage(0.5, 1):
        frames = list(map_frames(solve, times.tolist(), len(end), "Morphing"))
    return np.array(frames).reshape(-1, *end.shape)
