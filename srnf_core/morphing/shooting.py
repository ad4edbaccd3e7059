"""Geodesic shooting and parallel transport on a mesh (sections 3.2 and 3.3)."""

import numpy as np

from ..geometry.measures import lengths, mean_point
from ..inversion.methods import invert_near
from ..inversion.srnf_map import best_rotation, differential, rotate, srnf
from ..inversion.vertex_basis import VertexBasis
from ..mesh.prepared import Prepared
from ..support.threads import map_frames
from ..support.types import Floats

_EPSILON = 1e-3  # the paper's small step, as a share of the size


def shoot_frames(mesh: Prepared, velocity: Floats, times: Floats) -> Floats:
    """Solve for the surfaces whose SRNFs are Q(f) + t Q_*(v).

    Parameters
    ----------
    mesh : the surface f, with n vertices.
    velocity : (n, 3) field v, as the displacement in one unit of time.
    times : (k,) times t.

    Returns
    -------
    (k, n, 3) positions.
    """
    surface = mesh.parting_in([mesh.vertices + velocity])
    basis = VertexBasis(surface.vertices, surface.faces, surface.links)
    surface_velocity = np.ascontiguousarray(velocity[surface.originals].T)
    field = srnf(basis.rest_tangents)
    field_velocity = differential(basis.rest_tangents, basis.tangents(surface_velocity))

    def solve(time: float) -> Floats:
        guess = basis.rest + time * surface_velocity
        correction = (invert_near(basis, field + time * field_velocity, guess, "straight") - guess).T
        correction = correction - mean_point(correction, surface.mass)
        return mesh.vertices + time * velocity + correction[surface.welded]

    frames = list(map_frames(solve, times.tolist(), len(velocity), "Shooting"))
    return np.array(frames).reshape(-1, *velocity.shape)


def parallel_transport(origin: Floats, velocity: Floats, mesh: Prepared) -> Floats:
    """Transport a velocity v in parallel: find the field w on another shape with Q_*(w) = Q_*(v).

    Parameters
    ----------
    origin : (n, 3) positions at which the velocity is given.
    velocity : (n, 3) field v.
    mesh : the other shape, with the same faces.

    Returns
    -------
    (n, 3) field w.
    """
    surface = mesh.parting_in([origin])
    basis = VertexBasis(surface.vertices, surface.faces, surface.links)
    field = srnf(basis.rest_tangents)
    origin_tangents = basis.tangents(np.ascontiguousarray(origin[surface.originals].T))
    rotation = best_rotation(srnf(origin_tangents), field)
    aligned_tangents = rotate(rotation, origin_tangents[0]), rotate(rotation, origin_tangents[1])

    # A finite difference: take a small step in the SRNF, invert it, and divide by the step.
    step = _EPSILON * np.sqrt(surface.mass.sum()) / max(lengths(velocity).max(), 1e-300)
    displacement = step * rotate(rotation, np.ascontiguousarray(velocity[surface.originals].T))
    field_change = differential(aligned_tangents, basis.tangents(displacement))
    shape = invert_near(basis, field + field_change, basis.rest + displacement, "straight")
    correction = (shape - basis.rest - displacement).T
    return ((displacement.T + correction - mean_point(correction, surface.mass)) / step)[surface.welded]
