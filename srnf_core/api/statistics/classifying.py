"""The public entries to distances and classification."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...mesh.model import Mesh, share_faces
from ...statistics.cache import Cache
from ...statistics.classifiers import ClassGaussians, nearest_neighbour_vote
from ...statistics.distances import pair_distances, pair_distances_up_to_reflection
from ...statistics.handedness import find_opposite_handed, warn_of_opposite_handed
from ...statistics.numbering import unify_numbering
from ...support.blas import one_blas_thread
from ...support.errors import SrnfError
from ...support.progress import report, stage
from ...support.public import public
from ...support.types import Array, Floats, Ints, PathLike
from ..arguments import checked_count, checked_factor, checked_meshes
from .estimator_checks import (
    checked_labels,
    checked_query_distances,
    checked_training_distances,
    encode_labels,
    not_fitted_error,
)


@one_blas_thread()
def distance_matrix(
    meshes: Sequence[Mesh], *, executor: Executor | None = None, cache: PathLike | None = None, reflect: bool = False
) -> Floats:
    """Measure the elastic distance between all pairs of shapes. It ignores position, rotation, size and meshing.

    Parameters
    ----------
    meshes : k shapes. Unless all share their faces, every pair is registered, and the distances have another scale.
    executor : a `concurrent.futures` executor for the work. The default is local processes.
    cache : a folder for finished pairs, from which an interrupted run resumes.
    reflect : whether left and right are ignored too. A warning names the shapes of the opposite handedness.

    Returns
    -------
    (k, k) symmetric distances between the shapes at unit area.
    """
    meshes = checked_meshes(meshes, 1, "A distance matrix")
    if all(share_faces(meshes[0], mesh) for mesh in meshes):
        meshes, _ = unify_numbering(meshes)
    count = len(meshes)
    pairs = list(combinations(range(count), 2))
    if reflect and pairs:
        distances, is_opposite = pair_distances_up_to_reflection(meshes, pairs, executor, Cache(cache))
    else:
        with stage(0, 0.1):
            is_opposite = find_opposite_handed(meshes, executor, Cache(cache), reflect=False)
        with stage(0.1, 1):
            distances = pair_distances(meshes, pairs, executor, Cache(cache))
    warn_of_opposite_handed(meshes, is_opposite, reflect=bool(reflect))
    upper_triangle = np.zeros((count, count))
    upper_triangle[np.triu_indices(count, 1)] = distances
    return upper_triangle + upper_triangle.T


class _Classifier:
    """scikit-learn's estimator interface, for classifiers that decide from distances alone."""

    metric: str
    _estimator_type = "classifier"
    _needs_training_distances = True

    def _fit_distances(self, distances: Floats | None, class_indices: Ints) -> None:
        raise NotImplementedError

    def _predict_distances(self, distances: Floats) -> Ints:
        raise NotImplementedError

    def _check_metric(self) -> None:
        if self.metric not in ("elastic", "precomputed"):
            raise SrnfError(f"There is no metric {self.metric!r}. Use 'elastic' or 'precomputed'.")

    def fit(self, X: Any, y: ArrayLike | None) -> Any:
        """Learn the classes of known shapes.

        Parameters
        ----------
        X : k meshes or, with `metric="precomputed"`, the (k, k) distances between them.
        y : (k,) their labels, of two classes or more.

        Returns
        -------
        The classifier itself, whose `classes_` are then the sorted labels.
        """
        self._check_metric()
        self._meshes: list[Mesh] | None = None
        distances = None
        if self.metric == "precomputed":
            distances = checked_training_distances(X)
            self.n_features_in_ = len(distances)
        else:
            self._meshes = checked_meshes(X, 2, "A classifier")
            self.n_features_in_ = len(self._meshes)
        classes, class_indices = encode_labels(y, self.n_features_in_)
        if self._meshes is not None and self._needs_training_distances:
            distances = distance_matrix(self._meshes)
        self._fit_distances(distances, class_indices)
        self.classes_ = classes
        return self

    @one_blas_thread()
    def predict(self, X: Any) -> Any:
        """Classify new shapes.

        Parameters
        ----------
        X : m meshes or, with `metric="precomputed"`, the (m, k) distances from them to the fitted shapes.

        Returns
        -------
        (m,) labels.
        """
        if not hasattr(self, "classes_"):
            raise not_fitted_error()
        known_count = self.n_features_in_
        distances = X
        if self._meshes is not None:
            meshes = self._meshes + checked_meshes(X, 1, "A prediction")
            pairs = [(known, new) for new, known in product(range(known_count, len(meshes)), range(known_count))]
            distances = pair_distances(meshes, pairs, None, Cache(None)).reshape(-1, known_count)
        distances = checked_query_distances(distances, known_count, type(self).__name__)
        return self.classes_[self._predict_distances(distances)]

    def score(self, X: Any, y: ArrayLike) -> float:
        """Measure the accuracy on shapes whose classes are known.

        Parameters
        ----------
        X : m shapes, as for `predict`.
        y : (m,) their true labels.

        Returns
        -------
        The share that is classified rightly, from 0 to 1.
        """
        predictions = self.predict(X)
        return float(np.mean(predictions == checked_labels(y, len(predictions))))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Read the constructor's arguments, as scikit-learn does to copy a classifier.

        Parameters
        ----------
        deep : has no effect, since no argument is an estimator.

        Returns
        -------
        Each argument's value, by its name.
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Any:
        """Change the constructor's arguments, as scikit-learn does in a search.

        Parameters
        ----------
        params : new values, by name.

        Returns
        -------
        The classifier itself.
        """
        for name, value in params.items():
            if name not in self.get_params():
                raise SrnfError(f"There is no parameter {name!r}. Use one of {', '.join(self.get_params())}.")
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
        return f"{type(self).__name__}({arguments})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        is_precomputed = self.metric == "precomputed"
        input_tags = InputTags(pairwise=is_precomputed, positive_only=is_precomputed)
        return Tags("classifier", TargetTags(required=True), classifier_tags=ClassifierTags(), input_tags=input_tags)

    def _training_distances(self, X: Any) -> Floats:
        self._check_metric()
        return checked_training_distances(X) if self.metric == "precomputed" else distance_matrix(X)

    def _predict_left_out(self, distances: Floats, class_indices: Ints) -> Ints:
        """Return each shape's class as learnt from the others. This overwrites an earlier fit."""
        count = len(class_indices)
        predictions = np.empty_like(class_indices)
        for left_out in range(count):
            others = np.delete(np.arange(count), left_out)
            self._fit_distances(distances[np.ix_(others, others)], class_indices[others])
            predictions[left_out] = self._predict_distances(distances[left_out, others][None])[0]
        return predictions


@public
class NearestNeighbourClassifier(_Classifier):
    """Gives a shape the commonest class among its nearest neighbours. A tie goes to the class of the nearest.

    Parameters
    ----------
    n_neighbors : how many shapes vote.
    metric : "elastic" to take meshes, or "precomputed" to take distances.
    """

    _needs_training_distances = False

    def __init__(self, *, n_neighbors: int = 1, metric: str = "elastic") -> None:
        self.n_neighbors = n_neighbors
        self.metric = metric

    def _fit_distances(self, distances: Floats | None, class_indices: Ints) -> None:
        self._neighbour_count = checked_count(self.n_neighbors, "n_neighbors", 1, len(class_indices))
        self._class_indices = class_indices

    def _predict_distances(self, distances: Floats) -> Ints:
        return nearest_neighbour_vote(distances, self._class_indices, self._neighbour_count)


@public
class GaussianClassifier(_Classifier):
    """Gives a shape the likeliest class, with a Gaussian on each class's own principal components.

    Parameters
    ----------
    n_components : the most principal components that a class keeps.
    shrinkage : the variance that is added along every direction, as a share of the variance within classes.
    metric : "elastic" to take meshes, or "precomputed" to take distances.
    """

    def __init__(self, *, n_components: int = 5, shrinkage: float = 0.05, metric: str = "elastic") -> None:
        self.n_components = n_components
        self.shrinkage = shrinkage
        self.metric = metric

    def _fit_distances(self, distances: Floats | None, class_indices: Ints) -> None:
        if checked_factor(self.shrinkage, "shrinkage") <= 0:
            raise SrnfError("'shrinkage' must be above 0. Pass, say, 0.05.")
        assert distances is not None
        components = checked_count(self.n_components, "n_components")
        self._gaussians = ClassGaussians(distances, class_indices, components, self.shrinkage)

    def _predict_distances(self, distances: Floats) -> Ints:
        return self._gaussians.predict(distances)


class CrossValidation(NamedTuple):
    """The result of leaving out each of k shapes.

    Attributes
    ----------
    predictions : (k,) the label that each shape got.
    accuracy : the share that is right, from 0 to 1.
    p_value : the share of permuted labellings that score as well, or None if none were drawn.
    """

    predictions: Array
    accuracy: float
    p_value: float | None


def check_class_sizes(y: ArrayLike) -> None:
    """Refuse labels among which a class has only one shape, since that shape cannot be left out."""
    classes, class_indices = encode_labels(y, np.size(y))
    sizes = np.bincount(class_indices)
    if sizes.min() < 2:
        raise SrnfError(
            f"The class '{classes[sizes.argmin()]}' has one shape, so none can be left out. Add another or remove it."
        )


def leave_one_out(
    classifier: _Classifier, X: Any, y: ArrayLike, *, permutations: int = 0, seed: int = 0
) -> CrossValidation:
    """Classify each shape by a classifier that is fitted to all the others.

    Parameters
    ----------
    classifier : a `NearestNeighbourClassifier` or a `GaussianClassifier`. It is copied, and stays as it is.
    X : k meshes or, if its metric is "precomputed", the (k, k) distances between them.
    y : (k,) their labels, with two shapes or more in each class.
    permutations : how many permuted labellings are drawn for a p-value.
    seed : of the random generator.

    Returns
    -------
    The (k,) `predictions`, their `accuracy`, and the `p_value`: the share of permuted labellings that score as well,
    or None without `permutations`.
    """
    if not isinstance(classifier, _Classifier):
        raise SrnfError("'classifier' is not one of ours. Pass NearestNeighbourClassifier() or GaussianClassifier().")
    classes, class_indices = encode_labels(y, len(X))
    check_class_sizes(y)
    permutations = checked_count(permutations, "permutations", 0)
    random = np.random.default_rng(checked_count(seed, "seed", 0, 2**63))

    clone = type(classifier)(**classifier.get_params())
    distances = clone._training_distances(X)
    predictions = clone._predict_left_out(distances, class_indices)
    is_correct = predictions == class_indices

    exceedances = 1  # the true labelling counts as one
    for index in range(permutations):
        report(index / permutations, "Shuffling labels")
        permuted = random.permutation(class_indices)
        if np.sum(clone._predict_left_out(distances, permuted) == permuted) >= is_correct.sum():
            exceedances += 1
    p_value = exceedances / (permutations + 1) if permutations else None
    return CrossValidation(classes[predictions], float(is_correct.mean()), p_value)
