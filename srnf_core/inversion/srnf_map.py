"""The square-root normal field and its differential.

A field of vectors has shape (3, ...), which keeps each component contiguous. Tangents carry the
root of their point's quadrature weight, so every integral is a plain sum.
"""

import numpy as np

from ..geometry.measures import cross, dot, magnitude
from ..geometry.procrustes import nearest_rotation
from ..support.types import Floats

Tangents = tuple[Floats, Floats]  # the fields f_u and f_v

_MIN_ROOT = 1e-6  # of the mean √|n|: the derivative is unbounded at a collapsed point, and this keeps steps finite


def inner(left: Floats, right: Floats) -> float:
    """Return the L² inner product of two arrays of one shape."""
    # BLAS would start threads that fight the ones running the frames.
    return float(np.einsum("i,i->", left.ravel(), right.ravel()))


def rotate(rotation: Floats, field: Floats) -> Floats:
    """Apply one (3, 3) matrix to every vector of a (3, ...) field, in the field's precision."""
    return np.einsum("ij,j...->i...", rotation.astype(field.dtype), field)


def srnf(tangents: Tangents) -> Floats:
    """Compute the square-root normal field Q = n / √|n|, with n = f_u × f_v.

    Parameters
    ----------
    tangents : the (3, ...) fields f_u and f_v.

    Returns
    -------
    field : (3, ...), zero where the surface is degenerate. Its squared norm is the surface's area.
    """
    normal = cross(*tangents)
    return normal / np.sqrt(magnitude(normal))


def differential(tangents: Tangents, variation: Tangents) -> Floats:
    """Compute Q_*(b) = (n_b − ñ (ñ · n_b) / 2) / √|n|, with n_b = f_u × b_v + b_u × f_v.

    Parameters
    ----------
    tangents : the (3, ...) fields f_u and f_v of the surface.
    variation : the (3, ...) fields b_u and b_v of a change of it.

    Returns
    -------
    change : (3, ...) change of the SRNF, to first order.
    """
    normal = cross(*tangents)
    area = magnitude(normal)
    normal_change = cross(tangents[0], variation[1]) + cross(variation[0], tangents[1])
    return _root_derivative(normal / area, np.sqrt(area), normal_change)


def _root_derivative(unit_normal: Floats, root_area: Floats, change: Floats) -> Floats:
    """Apply the derivative of n ↦ n / √|n|, which is its own adjoint."""
    result = unit_normal * (-0.5 * dot(unit_normal, change))
    result += change
    result /= root_area
    return result


def srnf_energy_and_gradient(tangents: Tangents, target: Floats) -> tuple[float, Tangents]:
    """Compute the inversion energy E = ‖Q(f) − q‖² and its gradient.

    Parameters
    ----------
    tangents : the (3, ...) fields f_u and f_v.
    target : (3, ...) SRNF q.

    Returns
    -------
    energy : E, in units of area.
    gradient : its (3, ...) derivatives by f_u and by f_v.
    """
    residual, gradient = residual_and_gradient(tangents, target)
    return inner(residual, residual), gradient


def residual_and_gradient(tangents: Tangents, target: Floats) -> tuple[Floats, Tangents]:
    """Compute the residual Q(f) − q and the gradient of its squared norm.

    Parameters
    ----------
    tangents : the (3, ...) fields f_u and f_v.
    target : (3, ...) SRNF q.

    Returns
    -------
    residual : (3, ...).
    gradient : the (3, ...) derivatives by f_u and by f_v.
    """
    normal = cross(*tangents)
    area = magnitude(normal)
    root_area = np.sqrt(area)
    residual = normal / root_area
    residual -= target
    normal /= area
    # Halving the divisor gives the factor 2 of the square's derivative.
    normal_gradient = _root_derivative(normal, np.maximum(root_area, _MIN_ROOT * root_area.mean()) / 2, residual)
    return residual, (cross(tangents[1], normal_gradient), cross(normal_gradient, tangents[0]))


def best_rotation(field: Floats, target: Floats) -> Floats:
    """Return the (3, 3) rotation O that minimises ‖target − O field‖, for two (3, ...) fields."""
    covariance = np.einsum("ik,jk->ij", target.reshape(3, -1), field.reshape(3, -1))
    return nearest_rotation(covariance.astype(float))


def squared_distance(first: Floats, second: Floats) -> float:
    """Return the squared L² distance of two (3, ...) fields, at the best rotation."""
    difference = first - rotate(best_rotation(second, first), second)
    return inner(difference, difference)
