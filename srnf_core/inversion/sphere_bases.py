"""Spherical harmonics and PCA modes as bases (section 2.1.1). Harmonics are laid out as in `sphere/harmonics.py`."""

import numpy as np

from ..sphere.harmonics import degree_of, harmonic_transform, laplacian_eigenvalues, resize_harmonics
from ..support.types import Floats
from .srnf_map import Tangents, srnf

_RANK_TOLERANCE = 1e-12  # of the largest eigenvalue of the modes' Gram matrix


def grid_srnf(coefficients: Floats, rows: int) -> Floats:
    """Compute the SRNF of a spherical surface on a grid.

    Parameters
    ----------
    coefficients : the harmonics of the surface.
    rows : the number of the grid's rows.

    Returns
    -------
    field : (3, rows, 2 × rows), with the roots of the nodes' areas folded in.
    """
    return srnf(harmonic_transform(degree_of(coefficients), rows).tangents(coefficients))


class HarmonicBasis:
    """The `Basis` of the spherical harmonics up to a degree, with tangents on a grid of so many rows."""

    def __init__(self, degree: int, rows: int) -> None:
        self.transform = harmonic_transform(degree, rows)
        self.spectrum = laplacian_eigenvalues(degree)
        # Degree 0 is the position, which the SRNF cannot see.
        self._inverse_spectrum = np.concatenate([[0], 1 / self.spectrum[1:]])

    def tangents(self, coefficients: Floats) -> Tangents:
        """Return the two (3, rows, 2 × rows) tangent fields of the surface with these harmonics."""
        return self.transform.tangents(coefficients)

    def adjoint(self, tangents: Tangents) -> Floats:
        """Take a gradient by the tangents to one by the harmonics."""
        return self.transform.adjoint(tangents)

    def precondition(self, gradient: Floats) -> Floats:
        """Divide a gradient by the Laplacian's eigenvalues."""
        return gradient * self._inverse_spectrum


class ModalBasis:
    """The `Basis` of some PCA modes. They are stored as harmonics, so their tangents come from the same fast transform.

    Parameters
    ----------
    modes : the harmonics of each mode.
    degree : the highest harmonic degree to keep.
    rows : the number of the grid's rows.
    with_harmonics : whether the weights of the modes are followed by flattened harmonics for the remainder.
    """

    def __init__(self, modes: Floats, degree: int, rows: int, *, with_harmonics: bool) -> None:
        self._harmonics = HarmonicBasis(degree, rows)
        self._with_harmonics = with_harmonics
        modes = np.array([resize_harmonics(mode, degree) for mode in modes])
        self._harmonics_shape = modes.shape[1:]
        flat_modes = modes.reshape(len(modes), -1)
        laplacians = (modes * self._harmonics.spectrum).reshape(flat_modes.shape)
        # Made orthonormal in the Dirichlet energy, the modes need no preconditioner.
        values, vectors = np.linalg.eigh(laplacians @ flat_modes.T)
        independent = values > _RANK_TOLERANCE * values[-1]
        whitening = (vectors[:, independent] / np.sqrt(values[independent])).T
        self._modes = whitening @ flat_modes
        self._dual_modes = whitening @ laplacians
        self._mode_count = len(whitening)

    def project(self, harmonics: Floats) -> Floats:
        """Return the flat coefficients with which this basis comes nearest to a surface's harmonics."""
        weights = self._dual_modes @ harmonics.ravel()
        if not self._with_harmonics:
            return weights
        remainder = harmonics.ravel() - weights @ self._modes
        return np.concatenate([weights, remainder])

    def to_harmonics(self, coefficients: Floats) -> Floats:
        """Return the harmonics of the surface that has these flat coefficients."""
        harmonics = coefficients[: self._mode_count] @ self._modes
        if self._with_harmonics:
            harmonics = harmonics + coefficients[self._mode_count :]
        return harmonics.reshape(self._harmonics_shape)

    def tangents(self, coefficients: Floats) -> Tangents:
        """Return the two (3, rows, 2 × rows) tangent fields of the surface with these flat coefficients."""
        return self._harmonics.tangents(self.to_harmonics(coefficients))

    def adjoint(self, tangents: Tangents) -> Floats:
        """Take a gradient by the tangents to one by the flat coefficients."""
        by_harmonics = self._harmonics.adjoint(tangents).ravel()
        by_weights = self._modes @ by_harmonics
        return np.concatenate([by_weights, by_harmonics]) if self._with_harmonics else by_weights

    def precondition(self, gradient: Floats) -> Floats:
        """Precondition the harmonics' part of a flat gradient, and leave the modes' part."""
        if not self._with_harmonics:
            return gradient
        by_harmonics = gradient[self._mode_count :].reshape(self._harmonics_shape)
        return np.concatenate([gradient[: self._mode_count], self._harmonics.precondition(by_harmonics).ravel()])
