"""Spherical harmonics and PCA modes as bases (section 2.1.1)."""

import numpy as np

from ..sphere.harmonics import degree_of, eigenvalues, resized, transform_of
from ..support.types import Floats
from .srnf_map import Tangents, srnf


class HarmonicBasis:
    def __init__(self, degree: int, rows: int) -> None:
        self.transform = transform_of(degree, rows)
        self.spectrum = eigenvalues(degree)
        # Degree 0 is the position, which the SRNF cannot see.
        self._inverse = np.concatenate([[0], 1 / self.spectrum[1:]])

    def tangents(self, coefficients: Floats) -> Tangents:
        return self.transform.tangents(coefficients)

    def adjoint(self, tangents: Tangents) -> Floats:
        return self.transform.adjoint(tangents)

    def precondition(self, gradient: Floats) -> Floats:
        return gradient * self._inverse


def grid_srnf(coefficients: Floats, rows: int) -> Floats:
    """(3, rows, 2 × rows), with the roots of the nodes' areas folded in."""
    return srnf(transform_of(degree_of(coefficients), rows).tangents(coefficients))


class ModalBasis:
    """Weights of some modes, followed, if `with_harmonics`, by harmonic coefficients for the rest.

    The modes are stored as harmonics, so their tangents come from the same fast transform.
    """

    def __init__(self, modes: Floats, degree: int, rows: int, *, with_harmonics: bool) -> None:
        self._harmonics, self._with_harmonics = HarmonicBasis(degree, rows), with_harmonics
        cut = np.array([resized(mode, degree) for mode in modes])
        self._shape, flat = cut.shape[1:], cut.reshape(len(cut), -1)
        self._stiff = (cut * self._harmonics.spectrum).reshape(flat.shape)
        # Made orthonormal in the Dirichlet energy, the modes need no preconditioner.
        values, vectors = np.linalg.eigh(self._stiff @ flat.T)
        mixing = (vectors[:, values > 1e-12 * values[-1]] / np.sqrt(values[values > 1e-12 * values[-1]])).T
        self._modes, self._stiff, self._count = mixing @ flat, mixing @ self._stiff, len(mixing)

    def weights(self, coefficients: Floats) -> Floats:
        """The nearest that this basis comes to a surface."""
        weights = self._stiff @ coefficients.ravel()
        return (
            np.concatenate([weights, coefficients.ravel() - weights @ self._modes]) if self._with_harmonics else weights
        )

    def surface(self, weights: Floats) -> Floats:
        flat = weights[: self._count] @ self._modes
        return (flat + weights[self._count :] if self._with_harmonics else flat).reshape(self._shape)

    def tangents(self, coefficients: Floats) -> Tangents:
        return self._harmonics.tangents(self.surface(coefficients))

    def adjoint(self, tangents: Tangents) -> Floats:
        gradient = self._harmonics.adjoint(tangents).ravel()
        return np.concatenate([self._modes @ gradient, gradient]) if self._with_harmonics else self._modes @ gradient

    def precondition(self, gradient: Floats) -> Floats:
        if not self._with_harmonics:
            return gradient
        rest = self._harmonics.precondition(gradient[self._count :].reshape(self._shape))
        return np.concatenate([gradient[: self._count], rest.ravel()])
