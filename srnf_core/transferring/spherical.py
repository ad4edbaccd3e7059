"""The paper's transfer, solved on the target's sphere map and added to its own vertices."""

from collections.abc import Sequence

import numpy as np

from ..geometry.closest_points import SurfacePoints
from ..inversion.spherical_paths import transfer_harmonics
from ..mesh.prepared import Prepared
from ..sphere.grid import DEFAULT_DEGREE, rows_for
from ..sphere.parameterisation import SphereMap
from ..support.errors import SrnfError
from ..support.progress import stage
from ..support.threads import map_frames
from ..support.types import Floats
from .binding import Options

_GRID_ROWS = rows_for(DEFAULT_DEGREE)


def spherical_poses(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, onto_source: SurfacePoints, options: Options
) -> Floats:
    """Transfer poses in the basis of spherical harmonics.

    Parameters
    ----------
    rest : the source at rest.
    poses : k arrays of (n_source, 3) positions.
    target : the mesh to pose, which must have a sphere map.
    onto_source : each target vertex's point on the source.
    options : only the strength counts. Pinned vertices and an `up` are refused.

    Returns
    -------
    (k, n_target, 3) positions, where the target stands.
    """
    if options.pinned is not None or options.up is not None:
        raise SrnfError(f"The spherical method can neither pin {target.label} nor keep it on the ground. Use 'polar'.")
    with stage(0, 0.5):
        sphere = SphereMap(target)
    target_harmonics = sphere.coefficients(target.vertices, DEFAULT_DEGREE)
    rest_harmonics = sphere.coefficients(onto_source.sample(rest.vertices), DEFAULT_DEGREE)

    def solve(pose: Floats) -> Floats:
        pose_harmonics = sphere.coefficients(onto_source.sample(pose), DEFAULT_DEGREE)
        result = transfer_harmonics(rest_harmonics, pose_harmonics, target_harmonics, options.strength, _GRID_ROWS)
        return target.vertices + sphere.at_vertices(result - target_harmonics)

    with stage(0.5, 1):
        shapes = list(map_frames(solve, poses, len(target.vertices), "Transferring"))
    return np.array(shapes).reshape(-1, *target.vertices.shape)
