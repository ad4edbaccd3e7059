"""The spherical method for meshes: solve on the sphere, then return to the user's own vertices with their detail."""

from collections.abc import Sequence

import numpy as np

from ..mesh.geometry import normalised
from ..mesh.prepared import Prepared
from ..mesh.projection import FacePoints
from ..sphere.grid import DEFAULT_DEGREE, rows_for
from ..sphere.harmonics import Evaluator
from ..sphere.parameterisation import SphereMap
from ..sphere.wavelets import pyramid
from ..support.errors import SrnfError
from ..support.progress import stage
from ..support.threads import map_frames
from ..support.types import Floats
from .binding import Options
from .on_sphere import geodesic_at, transferred

_ROWS = rows_for(DEFAULT_DEGREE)


def _sphere_map(mesh: Prepared) -> SphereMap:
    with stage(0, 0.5):
        return SphereMap(mesh)


def _at_vertices(sphere: SphereMap, coefficients: Floats) -> Floats:
    return Evaluator(coefficients)(sphere.directions.T).T


def spherical_frames(mesh: Prepared, end: Floats, times: Floats) -> Floats:
    sphere, ends = _sphere_map(mesh), (mesh.vertices, end)
    surfaces = [sphere.coefficients(points, DEFAULT_DEGREE) for points in ends]
    details = [points - _at_vertices(sphere, surface) for points, surface in zip(ends, surfaces, strict=True)]

    def solve(time: float) -> Floats:
        if time in (0, 1):
            return ends[int(time)]
        surface, blend = geodesic_at(surfaces[0], surfaces[1], time, _ROWS)
        return _at_vertices(sphere, surface) + details[0] @ blend[0].T + details[1] @ blend[1].T

    with stage(0.5, 1):
        return np.array(list(map_frames(solve, times.tolist(), len(end), "Morphing"))).reshape(-1, *end.shape)


def spherical_poses(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, onto_source: FacePoints, options: Options
) -> Floats:
    if options.pinned is not None or options.up is not None:
        raise SrnfError(f"The spherical method can neither pin {target.label} nor keep it on the ground. Use 'polar'.")
    sphere = _sphere_map(target)
    own, before = (
        sphere.coefficients(points, DEFAULT_DEGREE) for points in (target.vertices, onto_source.sample(rest.vertices))
    )

    def solve(pose: Floats) -> Floats:
        after = sphere.coefficients(onto_source.sample(pose), DEFAULT_DEGREE)
        return target.vertices + _at_vertices(sphere, transferred(before, after, own, options.strength, _ROWS) - own)

    with stage(0.5, 1):
        return np.array(list(map_frames(solve, poses, len(target.vertices), "Transferring"))).reshape(
            -1, *target.vertices.shape
        )


def sphere_and_levels(mesh: Prepared, levels: int) -> list[Floats]:
    """The mesh's vertices on a sphere of its own area, then on each wavelet level."""
    sphere, (_, centre, size) = SphereMap(mesh), normalised(mesh.vertices, mesh.faces)
    surfaces = pyramid(sphere.coefficients(mesh.vertices, DEFAULT_DEGREE), levels)
    return [
        centre + size / np.sqrt(4 * np.pi) * sphere.directions,
        *(_at_vertices(sphere, surface) for surface in surfaces),
    ]
