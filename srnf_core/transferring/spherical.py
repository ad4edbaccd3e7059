"""The paper's transfer, solved on the target's sphere map and added to its own vertices."""

from collections.abc import Sequence

import numpy as np

from ..geometry.closest_points import FacePoints
from ..inversion.spherical_paths import transferred
from ..mesh.prepared import Prepared
from ..sphere.grid import DEFAULT_DEGREE, rows_for
from ..sphere.parameterisation import SphereMap
from ..support.errors import SrnfError
from ..support.progress import stage
from ..support.threads import map_frames
from ..support.types import Floats
from .binding import Options

_ROWS = rows_for(DEFAULT_DEGREE)


def spherical_poses(
    rest: Prepared, poses: Sequence[Floats], target: Prepared, onto_source: FacePoints, options: Options
) -> Floats:
    if options.pinned is not None or options.up is not None:
        raise SrnfError(f"The spherical method can neither pin {target.label} nor keep it on the ground. Use 'polar'.")
    with stage(0, 0.5):
        sphere = SphereMap(target)
    own, before = (
        sphere.coefficients(points, DEFAULT_DEGREE) for points in (target.vertices, onto_source.sample(rest.vertices))
    )

    def solve(pose: Floats) -> Floats:
        after = sphere.coefficients(onto_source.sample(pose), DEFAULT_DEGREE)
        return target.vertices + sphere.at_vertices(transferred(before, after, own, options.strength, _ROWS) - own)

    with stage(0.5, 1):
        return np.array(list(map_frames(solve, poses, len(target.vertices), "Transferring"))).reshape(
            -1, *target.vertices.shape
        )
