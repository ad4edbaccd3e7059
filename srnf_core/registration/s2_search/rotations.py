"""The rotations nearest to many matrices, in about half the time of their SVDs."""

import numpy as np

from ...support.types import Floats


def _products_to_matrix() -> Floats:
    """(16, 9): a rotation matrix is linear in the products of its quaternion's entries, which has its scalar first."""
    table, eye = np.zeros((4, 4, 3, 3)), np.eye(3)
    table[0, 0] = eye
    table[0, 1:] = table[1:, 0] = np.cross(eye[:, None], eye).transpose(0, 2, 1)
    outer = np.einsum("ai,bj->abij", eye, eye)
    table[1:, 1:] = outer + outer.transpose(1, 0, 2, 3) - np.multiply.outer(eye, eye)
    return table.reshape(16, 9).astype(np.float32)


_TABLE = _products_to_matrix()
_IDENTITY = np.eye(4, dtype=np.float32).reshape(16, 1)


def rough_rotations(matrices: Floats) -> Floats:
    """(k, 3, 3), in single precision. The best quaternion is a 4 × 4 form's top eigenvector, which squaring brings out.

    Where a matrix hardly prefers one twist to another, any of them may be given.
    """
    columns = matrices.reshape(-1, 9).T.astype(np.float32)
    columns /= np.sqrt(3 * np.einsum("ik,ik->k", columns, columns) + 1e-30)
    forms = (_TABLE @ columns + _IDENTITY).reshape(4, 4, -1)
    for _ in range(2):
        for _ in range(4):
            forms = np.einsum("ijk,jlk->ilk", forms, forms)
        forms /= np.einsum("iik->k", forms)
    best = forms[:, np.einsum("iik->ik", forms).argmax(axis=0), np.arange(forms.shape[2])]
    products = (best[:, None] * best).reshape(16, -1) / np.einsum("ik,ik->k", best, best)
    return (products.T @ _TABLE).reshape(-1, 3, 3)
