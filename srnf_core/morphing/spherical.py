"""The spherical morph of a mesh: solve on the sphere, then return to the user's own vertices with their detail."""

import numpy as np

from ..inversion.spherical_paths import geodesic_at
from ..mesh.prepared import Prepared
from ..sphere.grid import DEFAULT_DEGREE, rows_for
from ..sphere.parameterisation import SphereMap
from ..support.progress import stage
from ..support.threads import map_frames
from ..support.types import Floats

_ROWS = rows_for(DEFAULT_DEGREE)


def spherical_frames(mesh: Prepared, end: Floats, times: Floats) -> Floats:
    with stage(0, 0.5):
        sphere, ends = SphereMap(mesh), (mesh.vertices, end)
    surfaces = [sphere.coefficients(points, DEFAULT_DEGREE) for points in ends]
    details = [points - sphere.at_vertices(surface) for points, surface in zip(ends, surfaces, strict=True)]

    def solve(time: float) -> Floats:
        if time in (0, 1):
            return ends[int(time)]
        surface, blend = geodesic_at(surfaces[0], surfaces[1], time, _ROWS)
        return sphere.at_vertices(surface) + details[0] @ blend[0].T + details[1] @ blend[1].T

    with stage(0.5, 1):
        return np.array(list(map_frames(solve, times.tolist(), len(end), "Morphing"))).reshape(-1, *end.shape)
