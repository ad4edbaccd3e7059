"""Simple meshes with known answers."""

import numpy as np

from kit.characters import Array
from srnf_core import Mesh
from srnf_core.geometry.measures import unit


def subdivided(values: Array, faces: Array, rounds: int = 1) -> tuple[Array, Array]:
    """Each triangle cut in four. The old vertices stay first, and further columns are interpolated too."""
    for _ in range(rounds):
        edges, number = np.unique(
            np.sort(np.stack([faces, faces[:, [1, 2, 0]]], axis=-1), axis=-1).reshape(-1, 2),
            axis=0,
            return_inverse=True,
        )
        (a, b, c), (ab, bc, ca) = faces.T, len(values) + number.reshape(-1, 3).T
        values = np.vstack([values, values[edges].mean(axis=1)])
        faces = np.vstack([np.column_stack(row) for row in ((a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca))])
    return values, faces


def ball(rounds: int = 3, radii: tuple[float, float, float] = (1, 1, 1)) -> Mesh:
    faces = np.array([[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2], [1, 0, 5], [3, 1, 5], [4, 3, 5], [0, 4, 5]])
    points, faces = subdivided(
        np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [-1, 0, 0], [0, -1, 0], [0, 0, -1]]), faces, rounds
    )
    return Mesh(unit(points) * radii, faces)


def bent(points: Array, angle: float, length: float = 4.0) -> Array:
    """Points along z, with that much of the axis wrapped through `angle` about y."""
    radius, turn = length / angle, angle * points[..., 2] / length
    arm = radius - points[..., 0]
    return np.stack([radius - arm * np.cos(turn), points[..., 1], arm * np.sin(turn)], axis=-1)


def capsule(directions: Array) -> Array:
    """A cylinder with round ends, 4 long and 0.8 wide, as a map of the sphere."""
    x, y, z = np.moveaxis(directions, -1, 0)
    width = 0.4 * np.sqrt(1 + z**2 + z**4 + z**6)
    return np.stack([width * x, width * y, 2 * z], axis=-1)
