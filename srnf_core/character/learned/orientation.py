"""Which way up a body stands, by what the network makes of it from several sides.

An orientation is a (3, 3) matrix whose rows are the body's left, back and up.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...geometry.procrustes import nearest_rotation
from ...support.types import Floats
from .network import CloudPrediction, Network
from .patches import Patches

CUBE_ROTATIONS = np.round(Rotation.create_group("O").as_matrix())
_Y_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
Z_UP_PRIOR = 4.0  # log odds in favour of z up, as artists build
_TURNED_PRIOR = 2.5  # the same for a body that faces another way than −y
_UPSIDE_DOWN_PRIOR = -5.0
_Y_UP_PRIOR = 2.0  # log odds in favour of y up
_PLAINLY_UPRIGHT = 3.0  # log odds from which no other orientation is tried at first
_BEYOND_DOUBT = 5.0  # log odds that end the first search among the cube's rotations
_LEANING_TRACE = 1 + 2 * np.cos(np.radians(20))  # of a correction that is worth making
_DISTINCT_TRACE = 1 + 2 * np.cos(np.radians(12))  # of a rotation that is worth another reading
_REFINED = 3  # candidates of the first search
_RUNNERS_UP = 7


class Cloud(NamedTuple):
    """The network's input: (n, 3) points at the standard size, their (n, 3) normals, and their patches."""

    points: Floats
    normals: Floats
    patches: Patches

    def predict(self, network: Network, axes: Floats) -> CloudPrediction:
        """Show the cloud to the network in the frame whose axes are the rows of this (3, 3) matrix."""
        return network.predict_cloud(self.points @ axes.T, self.normals @ axes.T, self.patches)


class _Candidate(NamedTuple):
    """An orientation, with what the network makes of the cloud in it."""

    prediction: CloudPrediction
    axes: Floats
    prior: float  # log odds

    @property
    def log_odds(self) -> float:
        return self.prediction.upright + self.prior

    @property
    def correction(self) -> Floats:
        """The rotation from these axes to those that the network takes for the body's."""
        back, up = self.prediction.back_and_up
        return nearest_rotation(np.array([np.cross(back, up), back, up]))

    @property
    def corrected_axes(self) -> Floats:
        return self.correction @ self.axes


def upright_orientations(
    network: Network, cloud: Cloud, base_axes: Floats, *, is_square: bool, upright: bool = False
) -> Iterator[tuple[Floats, float]]:
    """Yield orientations in which a body may stand upright, the likeliest first.

    The first costs one run of the network or a few. The others cost a run for each rotation of a cube.

    Parameters
    ----------
    network : the one that reads bodies.
    cloud : the body.
    base_axes : (3, 3) rows. The search starts from their rotations by right angles.
    is_square : whether it is built square to the world. It then stands along z, whichever way it faces, unless the
        evidence is strong.
    upright : whether it is known to stand along z.

    Yields
    ------
    axes : (3, 3) orientation.
    prior : the log odds in its favour, before the network's own.
    """

    def evaluate(axes: Floats, prior: float | None = None) -> _Candidate:
        if prior is None:
            prior = _UPSIDE_DOWN_PRIOR * (axes[2, 2] < -0.9) + _TURNED_PRIOR * (axes[2, 2] > 0.9) if is_square else 0.0
        return _Candidate(cloud.predict(network, axes), axes, prior)

    def refine(candidate: _Candidate) -> _Candidate:
        is_axis_aligned = np.allclose(candidate.axes, np.round(candidate.axes))
        if is_axis_aligned and np.trace(candidate.correction) >= _LEANING_TRACE:
            return candidate
        return evaluate(candidate.corrected_axes, candidate.prior)

    if upright:
        best = _likeliest_first(
            evaluate(axes, Z_UP_PRIOR * (1 + axes[0, 0]) / 2) for axes in CUBE_ROTATIONS if axes[2, 2] == 1
        )[0]
        yield best.axes, Z_UP_PRIOR
        return

    conventional: list[_Candidate] = []
    rotated: list[_Candidate] = []
    untried = list(CUBE_ROTATIONS @ base_axes)
    for axes, prior in ((np.eye(3), Z_UP_PRIOR), (_Y_UP, _Y_UP_PRIOR)):
        best = evaluate(axes, prior)
        conventional.append(best)
        if best.prediction.upright > _PLAINLY_UPRIGHT and np.trace(best.correction) > _LEANING_TRACE:
            break
    else:
        # Each run also says what it takes for up, so the rotation nearest to what they have said is tried next.
        votes = sum(candidate.corrected_axes for candidate in conventional)
        while untried:
            nearest = int(np.argmax([np.sum(axes * votes) for axes in untried]))
            candidate = evaluate(untried.pop(nearest))
            rotated.append(candidate)
            if candidate.prediction.upright + min(candidate.prior, 0) > _BEYOND_DOUBT:
                break
            votes = votes + candidate.corrected_axes
        finalists = [refine(candidate) for candidate in _likeliest_first(conventional + rotated)[:_REFINED]]
        best = refine(_likeliest_first(finalists)[0])
    yield best.axes, best.prior

    rotated += [evaluate(axes) for axes in untried]
    runners_up = [refine(refine(candidate)) for candidate in _likeliest_first(rotated)[:_RUNNERS_UP]]
    yielded = [best.axes]
    for candidate in _likeliest_first(runners_up):
        is_new = all(np.sum(candidate.axes * axes) < _DISTINCT_TRACE for axes in yielded)
        if candidate.log_odds > 0 and is_new:
            yielded.append(candidate.axes)
            yield candidate.axes, candidate.prior


def _likeliest_first(candidates: Iterable[_Candidate]) -> list[_Candidate]:
    return sorted(candidates, key=lambda candidate: -candidate.log_odds)
