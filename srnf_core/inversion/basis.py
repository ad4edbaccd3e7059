"""What the optimiser needs to know of a family of surfaces."""

from typing import Protocol

from ..support.types import Floats
from .srnf_map import Tangents


class Basis(Protocol):
    """A linear map from coefficients to tangent pairs (f_u, f_v) at weighted points.

    Each basis chooses the shape of its coefficients, and a gradient has that shape too.
    """

    def tangents(self, coefficients: Floats) -> Tangents:
        """Return the two (3, ...) tangent fields of the surface that has these coefficients."""
        ...

    def adjoint(self, tangents: Tangents) -> Floats:
        """Apply the transposed map, which takes a gradient by the tangents to one by the coefficients."""
        ...

    def precondition(self, gradient: Floats) -> Floats:
        """Apply the inverse of the Dirichlet energy's matrix, or something near it."""
        ...
