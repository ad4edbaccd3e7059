"""What the optimiser needs to know of a family of surfaces."""

from typing import Protocol

from ..support.types import Floats
from .srnf_map import Tangents


class Basis(Protocol):
    """A linear map from coefficients to tangent pairs (f_u, f_v) at weighted points."""

    def tangents(self, coefficients: Floats) -> Tangents: ...

    def adjoint(self, tangents: Tangents) -> Floats: ...

    def precondition(self, gradient: Floats) -> Floats:
        """The inverse of the Dirichlet energy's matrix, or something near it."""
        ...
