"""The public entries to distances and classification."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..mesh.model import Mesh, numbers
from ..statistics.cache import Cache
from ..statistics.classifiers import ClassGaussians, nearest_vote
from ..statistics.distances import pair_distances
from ..support.errors import SrnfError
from ..support.progress import report
from ..support.public import public
from ..support.types import Floats, Ints, PathLike
from .arguments import checked_count, checked_factor, checked_meshes


def distance_matrix(
    meshes: Sequence[Mesh], *, executor: Executor | None = None, cache: PathLike | None = None
) -> Floats:
    """(k, k) elastic distances, blind to position, rotation, size and meshing.

    The work goes to `executor`, or to local processes. With a `cache` folder, an interrupted run resumes.
    """
    listed = checked_meshes(meshes, 1, "A distance matrix")
    matrix = np.zeros((len(listed),) * 2)
    pairs = list(combinations(range(len(listed)), 2))
    matrix[np.triu_indices(len(listed), 1)] = pair_distances(listed, pairs, executor, Cache(cache))
    return matrix + matrix.T


def _distances(values: Any, columns: int | None = None) -> Floats:
    matrix = numbers(values, "'X'")
    if matrix.ndim != 2 or matrix.shape[1] != (len(matrix) if columns is None else columns) or (matrix < 0).any():
        raise SrnfError(
            f"'X' has shape {matrix.shape}. Pass distances from each shape to each of those that are fitted."
        )
    return matrix


def _classes(y: ArrayLike, count: int) -> tuple[Any, Ints]:
    labels = np.asarray(y)
    if labels.shape != (count,):
        raise SrnfError(f"There are {count} shapes, but the labels have shape {labels.shape}. Pass one label a shape.")
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise SrnfError("Classification needs at least 2 classes. Add shapes with another label.")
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

    def fit(self, X: Any, y: ArrayLike) -> Any:
        self._meshes = None if self.metric == "precomputed" else checked_meshes(X, 2, "A classifier")
        self.classes_, self._codes = _classes(y, len(X))
        needs_none = self.metric == "elastic" and isinstance(self, NearestNeighbourClassifier)
        self._learn(None if needs_none else self._own_distances(X), self._codes)
        return self

    def predict(self, X: Any) -> Any:
        if not hasattr(self, "classes_"):
            raise SrnfError("The classifier has not been fitted. Call fit first.")
        known = len(self._codes)
        if self._meshes is not None:
            meshes = self._meshes + checked_meshes(X, 1, "A prediction")
            pairs = [(old, new) for new, old in product(range(known, len(meshes)), range(known))]
            X = pair_distances(meshes, pairs, None, Cache(None)).reshape(-1, known)
        return self.classes_[self._decide(_distances(X, known))]

    def score(self, X: Any, y: ArrayLike) -> float:
        return float(np.mean(self.predict(X) == np.asarray(y)))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Any:
        for name, value in params.items():
            if name not in self.get_params():
                raise SrnfError(f"There is no parameter {name!r}. Use one of {', '.join(self.get_params())}.")
            setattr(self, name, value)
        return self

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        inputs = InputTags(pairwise=self.metric == "precomputed")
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
    distances, fresh = classifier._own_distances(X), type(classifier)(**classifier.get_params())

    def predictions(labels: Ints) -> Ints:
        guesses = np.empty_like(labels)
        for left_out in range(len(labels)):
            others = np.delete(np.arange(len(labels)), left_out)
            fresh._learn(distances[np.ix_(others, others)], labels[others])
            guesses[left_out] = fresh._decide(distances[left_out, others][None])[0]
        return guesses

    guesses, as_good = predictions(codes), 1
    for done in range(permutations):
        report(done / permutations, "Shuffling labels")
        shuffled = random.permutation(codes)
        as_good += int(np.sum(predictions(shuffled) == shuffled) >= np.sum(guesses == codes))
    return Scores(
        classes[guesses], float(np.mean(guesses == codes)), as_good / (permutations + 1) if permutations else None
    )
