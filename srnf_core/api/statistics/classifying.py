"""The public entries to distances and classification."""

from __future__ import annotations

import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...mesh.model import Mesh, numbers, share_faces
from ...statistics.cache import Cache
from ...statistics.classifiers import ClassGaussians, nearest_vote
from ...statistics.distances import either_hand, pair_distances
from ...statistics.hands import of_the_other_hand, tell_of
from ...statistics.numbering import in_one_numbering
from ...support.blas import one_blas_thread
from ...support.errors import SrnfError, SrnfWarning
from ...support.progress import report, stage
from ...support.public import public
from ...support.types import Floats, Ints, PathLike
from ..arguments import checked_count, checked_factor, checked_meshes


@one_blas_thread()
def distance_matrix(
    meshes: Sequence[Mesh], *, executor: Executor | None = None, cache: PathLike | None = None, reflect: bool = False
) -> Floats:
    """(k, k) elastic distances, blind to position, rotation, size and meshing.

    The work goes to `executor`, or to local processes. With a `cache` folder, an interrupted run resumes.
    With `reflect` they are blind to left and right too, and a warning names the shapes of the other hand.
    """
    listed = checked_meshes(meshes, 1, "A distance matrix")
    if all(share_faces(listed[0], mesh) for mesh in listed):
        listed = in_one_numbering(listed)[0]
    matrix = np.zeros((len(listed),) * 2)
    pairs = list(combinations(range(len(listed)), 2))
    if reflect and pairs:
        values, other = either_hand(listed, pairs, executor, Cache(cache))
    else:
        with stage(0, 0.1):
            other = of_the_other_hand(listed, executor, Cache(cache), reflect=False)
        with stage(0.1, 1):
            values = pair_distances(listed, pairs, executor, Cache(cache))
    tell_of(listed, other, reflect=bool(reflect))
    matrix[np.triu_indices(len(listed), 1)] = values
    return matrix + matrix.T


class _BadInputError(SrnfError, ValueError):
    """scikit-learn expects a ValueError, and certain words in it."""


def _distances(values: Any, columns: int | None = None, owner: str = "") -> Floats:
    if sparse.issparse(values):
        raise _BadInputError("'X' is sparse, and every distance counts. Pass a dense array.")
    if np.iscomplexobj(matrix := np.asarray(values)):
        raise _BadInputError("Complex data not supported. Pass real distances.")
    try:
        matrix = numbers(matrix, "'X'")
    except SrnfError as error:
        both = (
            type("SrnfError", (_BadInputError, TypeError), {})
            if isinstance(error.__cause__, TypeError)
            else _BadInputError
        )
        raise both(f"{error} {error.__cause__ or ''}".strip()) from error
    if matrix.ndim != 2:
        raise _BadInputError(f"'X' has shape {matrix.shape}. Reshape your data to a row of distances for each shape.")
    if not matrix.shape[1]:
        raise _BadInputError(
            f"'X' has 0 feature(s) (shape={matrix.shape}) while a minimum of 1 is required. Pass distances."
        )
    if (matrix < 0).any():
        raise _BadInputError("Negative values in data are no distances. Pass distances, not similarities.")
    if columns is not None and matrix.shape[1] != columns:
        raise _BadInputError(
            f"X has {matrix.shape[1]} features, but {owner} is expecting {columns} features as input. "
            "Pass distances from each shape to each of those that are fitted."
        )
    if columns is None and matrix.shape[1] != len(matrix):
        raise _BadInputError(f"'X' has shape {matrix.shape}. Pass the square matrix of distances between the shapes.")
    return matrix


def _from_scikit_learn(name: str, *otherwise: type) -> Any:
    """Its class of that name, where it is in use."""
    return getattr(sys.modules.get("sklearn.exceptions"), name, *otherwise)


def _labels(y: ArrayLike | None, count: int) -> Any:
    if y is None:
        raise _BadInputError("A classifier requires y to be passed, but the target y is None. Pass one label a shape.")
    labels = np.asarray(y)
    if labels.shape == (count, 1):
        message = "A column-vector y was passed when a 1d array was expected. It is read as one label a shape."
        warnings.warn(message, _from_scikit_learn("DataConversionWarning", SrnfWarning), stacklevel=4)
        labels = labels[:, 0]
    if labels.shape != (count,):
        raise _BadInputError(
            f"There are {count} shapes, but the labels have shape {labels.shape}. Pass one label a shape."
        )
    if any(label is None or label != label or label in (np.inf, -np.inf) for label in labels.tolist()):
        raise _BadInputError("A label is missing, NaN or infinite. Leave those shapes out.")
    return labels


def _classes(y: ArrayLike | None, count: int) -> tuple[Any, Ints]:
    classes, codes = np.unique(_labels(y, count), return_inverse=True)
    if len(classes) < 2:
        raise _BadInputError(
            "Classification needs at least 2 classes, and got one class. Add shapes with another label."
        )
    if classes.dtype.kind == "f" and len(classes) > max(count / 2, 2) and (classes % 1).any():
        raise _BadInputError("Unknown label type: continuous. Pass classes, not measurements.")
    return classes, codes


class _Classifier:
    """`X` is a list of meshes or, with `metric="precomputed"`, their distances to the fitted ones."""

    metric: str
    _estimator_type = "classifier"

    def _learn(self, distances: Floats | None, codes: Ints) -> None:
        raise NotImplementedError

    def _decide(self, distances: Floats) -> Ints:
        raise NotImplementedError

    def _own_distances(self, X: Any) -> Floats:
        if self.metric not in ("elastic", "precomputed"):
            raise SrnfError(f"There is no metric {self.metric!r}. Use 'elastic' or 'precomputed'.")
        return _distances(X) if self.metric == "precomputed" else distance_matrix(X)

    def fit(self, X: Any, y: ArrayLike | None) -> Any:
        self._meshes = None if self.metric == "precomputed" else checked_meshes(X, 2, "A classifier")
        distances = _distances(X) if self._meshes is None else None
        self.n_features_in_ = len(X if distances is None else distances)
        classes, self._codes = _classes(y, self.n_features_in_)
        if distances is None and not (self.metric == "elastic" and isinstance(self, NearestNeighbourClassifier)):
            distances = self._own_distances(X)
        self._learn(distances, self._codes)
        self.classes_ = classes
        return self

    @one_blas_thread()
    def predict(self, X: Any) -> Any:
        if not hasattr(self, "classes_"):
            kind = type("SrnfError", (SrnfError, _from_scikit_learn("NotFittedError", ValueError)), {})
            raise kind("The classifier has not been fitted. Call fit first.")
        known = len(self._codes)
        if self._meshes is not None:
            meshes = self._meshes + checked_meshes(X, 1, "A prediction")
            pairs = [(old, new) for new, old in product(range(known, len(meshes)), range(known))]
            X = pair_distances(meshes, pairs, None, Cache(None)).reshape(-1, known)
        return self.classes_[self._decide(_distances(X, known, type(self).__name__))]

    def score(self, X: Any, y: ArrayLike) -> float:
        predictions = self.predict(X)
        return float(np.mean(predictions == _labels(y, len(predictions))))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.get_params().items())})"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Any:
        for name, value in params.items():
            if name not in self.get_params():
                raise SrnfError(f"There is no parameter {name!r}. Use one of {', '.join(self.get_params())}.")
            setattr(self, name, value)
        return self

    def _leaving_one_out(self, X: Any) -> Callable[[Ints], Ints]:
        """For any labels of these shapes, each one's class as learnt from the others. It forgets an earlier fit."""
        distances = self._own_distances(X)

        def predictions(labels: Ints) -> Ints:
            guesses = np.empty_like(labels)
            for left_out in range(len(labels)):
                others = np.delete(np.arange(len(labels)), left_out)
                self._learn(distances[np.ix_(others, others)], labels[others])
                guesses[left_out] = self._decide(distances[left_out, others][None])[0]
            return guesses

        return predictions

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        inputs = InputTags(pairwise=self.metric == "precomputed", positive_only=self.metric == "precomputed")
        return Tags("classifier", TargetTags(required=True), classifier_tags=ClassifierTags(), input_tags=inputs)


@public
class NearestNeighbourClassifier(_Classifier):
    """The commonest class among the nearest shapes."""

    def __init__(self, *, n_neighbors: int = 1, metric: str = "elastic") -> None:
        self.n_neighbors, self.metric = n_neighbors, metric

    def _learn(self, distances: Floats | None, codes: Ints) -> None:
        self._codes, self._count = codes, checked_count(self.n_neighbors, "n_neighbors", 1, len(codes))

    def _decide(self, distances: Floats) -> Ints:
        return nearest_vote(distances, self._codes, self._count)


@public
class GaussianClassifier(_Classifier):
    """The class of least Mahalanobis distance, on each class's own principal components.

    `shrinkage`, a share of the variance within classes, is added along every direction.
    """

    def __init__(self, *, n_components: int = 5, shrinkage: float = 0.05, metric: str = "elastic") -> None:
        self.n_components, self.shrinkage, self.metric = n_components, shrinkage, metric

    def _learn(self, distances: Floats | None, codes: Ints) -> None:
        if checked_factor(self.shrinkage, "shrinkage") <= 0:
            raise SrnfError("'shrinkage' must be above 0. Pass, say, 0.05.")
        assert distances is not None
        self._gaussians = ClassGaussians(
            distances, codes, checked_count(self.n_components, "n_components"), self.shrinkage
        )

    def _decide(self, distances: Floats) -> Ints:
        return self._gaussians.predict(distances)


class Scores(NamedTuple):
    predictions: Any
    accuracy: float
    p_value: float | None


def check_class_sizes(y: ArrayLike) -> None:
    classes, codes = _classes(y, np.size(y))
    if (sizes := np.bincount(codes)).min() < 2:
        raise SrnfError(
            f"The class '{classes[sizes.argmin()]}' has one shape, so none can be left out. Add another or remove it."
        )


def leave_one_out(classifier: _Classifier, X: Any, y: ArrayLike, *, permutations: int = 0, seed: int = 0) -> Scores:
    """Each shape, classified by a copy of `classifier` fitted to the others.

    With `permutations`, the p-value is the share of shuffled labellings that score as well.
    """
    if not isinstance(classifier, _Classifier):
        raise SrnfError("'classifier' is not one of ours. Pass NearestNeighbourClassifier() or GaussianClassifier().")
    classes, codes = _classes(y, len(X))
    check_class_sizes(y)
    permutations, random = (
        checked_count(permutations, "permutations", 0),
        np.random.default_rng(checked_count(seed, "seed", 0, 2**63)),
    )
    predictions = type(classifier)(**classifier.get_params())._leaving_one_out(X)
    guesses, as_good = predictions(codes), 1
    for done in range(permutations):
        report(done / permutations, "Shuffling labels")
        shuffled = random.permutation(codes)
        as_good += int(np.sum(predictions(shuffled) == shuffled) >= np.sum(guesses == codes))
    return Scores(
        classes[guesses], float(np.mean(guesses == codes)), as_good / (permutations + 1) if permutations else None
    )
