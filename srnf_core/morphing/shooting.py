"""Geodesic shooting and parallel transport on a mesh (sections 3.2 and 3.3)."""

import numpy as np

from ..geometry.measures import lengths, mean_point
from ..inversion.methods import invert_near
from ..inversion.srnf_map import best_rotation, differential, rotate, srnf
from ..inversion.vertex_basis import VertexBasis
from ..mesh.prepared import Prepared
from ..support.threads import map_frames
from ..support.types import Floats

_SMALL_STEP = 1e-3  # the paper's ε, as a share of the size


def shoot_frames(mesh: Prepared, velocity: Floats, times: Floats) -> Floats:
    """The surfaces whose SRNFs are Q(f) + t Q_*(v)."""
    surface = mesh.parting_in([mesh.vertices + velocity])
    basis = VertexBasis(surface.vertices, surface.faces, surface.links)
    own = np.ascontiguousarray(velocity[surface.originals].T)
    field, direction = srnf(basis.rest_tangents), differential(basis.rest_tangents, basis.tangents(own))

    def solve(time: float) -> Floats:
        guess = basis.rest + time * own
        change = (invert_near(basis, field + time * direction, guess, "straight") - guess).T
        return mesh.vertices + time * velocity + (change - mean_point(change, surface.mass))[surface.welded]

    return np.array(list(map_frames(solve, times.tolist(), len(velocity), "Shooting"))).reshape(-1, *velocity.shape)


def transported(origin: Floats, velocity: Floats, mesh: Prepared) -> Floats:
    """The field w on `mesh` with Q_*(w) = Q_*(v), for a velocity v at the positions `origin` of the same faces."""
    surface = mesh.parting_in([origin])
    basis = VertexBasis(surface.vertices, surface.faces, surface.links)
    start, own = (np.ascontiguousarray(values[surface.originals].T) for values in (origin, velocity))
    field, tangents = srnf(basis.rest_tangents), basis.tangents(start)
    turn = best_rotation(srnf(tangents), field)
    step = _SMALL_STEP * np.sqrt(surface.mass.sum()) / max(lengths(velocity).max(), 1e-300)
    own = step * rotate(turn, own)
    direction = differential((rotate(turn, tangents[0]), rotate(turn, tangents[1])), basis.tangents(own))
    change = (invert_near(basis, field + direction, basis.rest + own, "straight") - basis.rest - own).T
    return ((own.T + change - mean_point(change, surface.mass)) / step)[surface.welded]
