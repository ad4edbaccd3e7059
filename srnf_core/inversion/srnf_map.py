"""The square-root normal field and its differential.

A field of vectors has shape (3, ...), which keeps each component contiguous. Tangents carry the
root of their point's quadrature weight, so every integral is a plain sum.
"""

import numpy as np

from ..geometry.measures import cross, dot, magnitude
from ..geometry.procrustes import nearest_rotation
from ..support.types import Floats

Tangents = tuple[Floats, Floats]


def inner(left: Floats, right: Floats) -> float:
    """The L² inner product. BLAS would start threads that fight the ones running the frames."""
    return float(np.einsum("i,i->", left.ravel(), right.ravel()))


def rotate(rotation: Floats, field: Floats) -> Floats:
    return np.einsum("ij,j...->i...", rotation.astype(field.dtype), field)


def srnf(tangents: Tangents) -> Floats:
    """Q = n / √|n| with n = f_u × f_v; zero where the surface is degenerate."""
    normal = cross(*tangents)
    return normal / np.sqrt(magnitude(normal))


def differential(tangents: Tangents, change: Tangents) -> Floats:
    """Q_*(b) = (n_b − ñ (ñ · n_b) / 2) / √|n|, with n_b = f_u × b_v + b_u × f_v."""
    normal = cross(*tangents)
    size = magnitude(normal)
    return _through_root(normal / size, np.sqrt(size), cross(tangents[0], change[1]) + cross(change[0], tangents[1]))


def _through_root(direction: Floats, root: Floats, change: Floats) -> Floats:
    """The derivative of n ↦ n / √|n|, which is its own adjoint."""
    result = direction * (-0.5 * dot(direction, change))
    result += change
    result /= root
    return result


def misfit_and_gradient(tangents: Tangents, target: Floats) -> tuple[float, Tangents]:
    """E = ‖Q(f) − q‖², and its gradient by the two tangents."""
    residual, gradient = residual_and_gradient(tangents, target)
    return inner(residual, residual), gradient


def residual_and_gradient(tangents: Tangents, target: Floats) -> tuple[Floats, Tangents]:
    """Q(f) − q, and the gradient of its squared norm."""
    normal = cross(*tangents)
    size = magnitude(normal)
    root = np.sqrt(size)
    residual = normal / root
    residual -= target
    normal /= size
    # The derivative is unbounded at a collapsed point; the floor keeps steps finite there.
    pull = _through_root(normal, np.maximum(root, 1e-6 * root.mean()) / 2, residual)
    return residual, (cross(tangents[1], pull), cross(pull, tangents[0]))


def best_rotation(field: Floats, onto: Floats) -> Floats:
    """The rotation O that minimises ‖onto − O field‖."""
    return nearest_rotation(np.einsum("ik,jk->ij", onto.reshape(3, -1), field.reshape(3, -1)).astype(float))


def squared_distance(first: Floats, second: Floats) -> float:
    """The squared L² distance of two fields, at the best rotation."""
    difference = first - rotate(best_rotation(second, first), second)
    return inner(difference, difference)
