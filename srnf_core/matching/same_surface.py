"""Finding a copy of a surface, however it is numbered, cut or placed."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.measures import diagonal, lengths
from ..geometry.procrustes import Similarity, fit_similarity
from ..support.types import Floats

_NEIGHBOURS, _TRIED = 7, 400
_EXACT = 2e-5  # of the diagonal: the rounding of a text file
_ROUGH, _PLAUSIBLE = 30, 10  # times the exact reach: before a fit, and for three points
_NEARLY_ALL, _DISTINCT = 0.9, 0.7  # shares of the points
_MOST_POINTS = 200_000
# This share of the signatures must differ by less than that; a twin's may differ more.
_BEST_SHARE, _ALIKE, _SECOND_ALIKE = 0.1, 1e-3, 2e-3
_RANSAC_TRIES = 200  # (Fischler and Bolles, 1981)


def _signatures(points: Floats, tree: cKDTree) -> Floats:
    """The distances to each point's nearest others, as shares of the last: no move, turn or scale changes them."""
    distances = tree.query(points, _NEIGHBOURS + 1)[0][:, 1:]
    return distances[:, :-1] / (distances[:, -1:] + 1e-300)


def placement_of_copy(source: Floats, target: Floats) -> Similarity | None:
    """What lays the `target` points on the `source` points, if nearly all of the fewer are among the others."""
    if len(target) > len(source):
        back = placement_of_copy(target, source)
        return back and back.inverse()
    if len(target) <= _NEIGHBOURS:
        return None
    tree, reach = cKDTree(source, balanced_tree=False), _EXACT * diagonal(source)
    some = target[np.linspace(0, len(target) - 1, min(_TRIED, len(target))).astype(int)]

    def refined(place: Similarity) -> Similarity | None:
        apart, nearest = tree.query(place(some), distance_upper_bound=_ROUGH * reach)
        if (near := np.isfinite(apart)).mean() < _NEARLY_ALL:
            return None
        if len(np.unique(nearest[near])) < _DISTINCT * len(some):
            return None  # shrunk to a dot, anything lies on anything
        place = fit_similarity(some[near], source[nearest[near]])
        return place if np.mean(tree.query(place(some), distance_upper_bound=reach)[0] < reach) > _NEARLY_ALL else None

    if place := refined(Similarity(np.eye(3), 1.0, np.zeros(3), np.zeros(3))):
        return place
    own_tree = cKDTree(target, balanced_tree=False)
    among = np.arange(len(source))[:: 1 + len(source) // _MOST_POINTS]
    unlike, partner = cKDTree(_signatures(source[among], tree), balanced_tree=False).query(
        _signatures(some, own_tree), 2
    )
    if np.quantile(unlike[:, 0], _BEST_SHARE) > _ALIKE:
        return None
    # On a symmetric surface a point has two partners, and only one set of them is reached by a turn.
    best, random = np.argsort(unlike[:, 0])[: max(len(some) // 8, 4)], np.random.default_rng(0)
    for _ in range(_RANSAC_TRIES):
        rows = random.choice(best, 3, replace=False)
        ends = source[among[partner[rows, random.integers(0, 2, 3) * (unlike[rows, 1] < _SECOND_ALIKE)]]]
        place = fit_similarity(some[rows], ends)
        if (
            place.scale > 0
            and lengths(place(some[rows]) - ends).max() < _PLAUSIBLE * reach
            and (found := refined(place))
        ):
            return found
    return None
