"""Checks of a classifier's input, with the kinds of error and the words that scikit-learn's own checks expect."""

import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...mesh.model import checked_floats
from ...support.errors import SrnfError, SrnfWarning
from ...support.types import Array, Floats, Ints


class _BadInputError(SrnfError, ValueError):
    """scikit-learn expects a ValueError, and certain words in it."""


class _BadTypeError(_BadInputError, TypeError):
    """scikit-learn expects a TypeError for an array of objects that are no numbers."""


def _scikit_learn_class(name: str, default: type) -> Any:
    """Return scikit-learn's exception or warning of this name if the user has imported it, and else the default."""
    return getattr(sys.modules.get("sklearn.exceptions"), name, default)


def not_fitted_error() -> SrnfError:
    """Make the error for a classifier that is used before `fit`. It is also scikit-learn's `NotFittedError`."""
    error_class = type("SrnfError", (SrnfError, _scikit_learn_class("NotFittedError", ValueError)), {})
    return error_class("The classifier has not been fitted. Call fit first.")


def _checked_distances(values: Any) -> Floats:
    if sparse.issparse(values):
        raise _BadInputError("'X' is sparse, and every distance counts. Pass a dense array.")
    matrix = np.asarray(values)
    if np.iscomplexobj(matrix):
        raise _BadInputError("Complex data not supported. Pass real distances.")
    try:
        matrix = checked_floats(matrix, "'X'")
    except SrnfError as error:
        error_class = _BadTypeError if isinstance(error.__cause__, TypeError) else _BadInputError
        raise error_class(f"{error} {error.__cause__ or ''}".strip()) from error
    if matrix.ndim != 2:
        raise _BadInputError(f"'X' has shape {matrix.shape}. Reshape your data to a row of distances for each shape.")
    if not matrix.shape[1]:
        raise _BadInputError(
            f"'X' has 0 feature(s) (shape={matrix.shape}) while a minimum of 1 is required. Pass distances."
        )
    if (matrix < 0).any():
        raise _BadInputError("Negative values in data are no distances. Pass distances, not similarities.")
    return matrix


def checked_training_distances(values: Any) -> Floats:
    """Return the (k, k) distances between the shapes that a classifier is fitted to."""
    matrix = _checked_distances(values)
    if matrix.shape[1] != len(matrix):
        raise _BadInputError(f"'X' has shape {matrix.shape}. Pass the square matrix of distances between the shapes.")
    return matrix


def checked_query_distances(values: Any, known_count: int, classifier_name: str) -> Floats:
    """Check the distances from new shapes to the fitted ones.

    Parameters
    ----------
    values : the user's matrix.
    known_count : the number of fitted shapes.
    classifier_name : for the error message.

    Returns
    -------
    (new, known_count) distances.
    """
    matrix = _checked_distances(values)
    if matrix.shape[1] != known_count:
        raise _BadInputError(
            f"X has {matrix.shape[1]} features, but {classifier_name} is expecting {known_count} features as input. "
            "Pass distances from each shape to each of those that are fitted."
        )
    return matrix


def checked_labels(y: ArrayLike | None, count: int) -> Array:
    """Return the labels of `count` shapes as a flat array, in which none is missing."""
    if y is None:
        raise _BadInputError("A classifier requires y to be passed, but the target y is None. Pass one label a shape.")
    labels = np.asarray(y)
    if labels.shape == (count, 1):
        message = "A column-vector y was passed when a 1d array was expected. It is read as one label a shape."
        warnings.warn(message, _scikit_learn_class("DataConversionWarning", SrnfWarning), stacklevel=4)
        labels = labels[:, 0]
    if labels.shape != (count,):
        raise _BadInputError(
            f"There are {count} shapes, but the labels have shape {labels.shape}. Pass one label a shape."
        )
    # Only NaN differs from itself.
    if any(label is None or label != label or label in (np.inf, -np.inf) for label in labels.tolist()):
        raise _BadInputError("A label is missing, NaN or infinite. Leave those shapes out.")
    return labels


def encode_labels(y: ArrayLike | None, count: int) -> tuple[Array, Ints]:
    """Return the distinct classes of `count` shapes, sorted, and each shape's index among them."""
    classes, class_indices = np.unique(checked_labels(y, count), return_inverse=True)
    if len(classes) < 2:
        raise _BadInputError(
            "Classification needs at least 2 classes, and got one class. Add shapes with another label."
        )
    has_fractions = classes.dtype.kind == "f" and (classes % 1).any()
    if has_fractions and len(classes) > max(count / 2, 2):
        raise _BadInputError("Unknown label type: continuous. Pass classes, not measurements.")
    return classes, class_indices
