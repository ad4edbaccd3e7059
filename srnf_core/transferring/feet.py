"""Keeping a foot planted on the target while it is planted on the source."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..geometry.laplacian import differences, factorise, row_sums
from ..geometry.measures import lengths
from ..geometry.topology import components, half_edges, members
from ..mesh.surface import Surface
from ..support.types import Floats, Ints

_ANKLE, _HIP = 0.06, 0.45  # of the height
_PLANTED = 0.015, 0.03  # of the height: a sole below the first is down, and above the second is lifted
_MOST_FEET, _SAMPLES = 12, 80
_FIRMLY, _DOWNWARD, _LOOSELY = 400.0, 4.0, 0.02  # against 1 for a smooth correction
_TOUCH, _SLIGHT = 0.005, 0.002  # of the height: over which a sole's contact fades, and a step that is noise
_STRIDES = 0.25, 4  # limits, against the source's


class Feet:
    """The separate places where a surface at rest stands on the ground."""

    def __init__(self, surface: Surface, up: Floats) -> None:
        self._surface, self._up = surface, up
        heights = surface.vertices @ up
        self._height = float(np.ptp(heights)) + 1e-300
        self._level = (heights - heights.min()) / self._height
        low = self._level < _ANKLE
        edges = np.concatenate([half_edges(surface.faces), surface.links, surface.contacts])
        lows = np.flatnonzero(low)
        groups = np.unique(components(edges[low[edges].all(axis=1)], len(low))[lows], return_inverse=True)[1]
        feet = [lows[own] for own in members(groups) if self._level[lows[own]].min() < _PLANTED[1]]
        self._feet = sorted(feet, key=lambda foot: -surface.mass[foot].sum())[:_MOST_FEET]
        self._soles = [foot[:: 1 + len(foot) // _SAMPLES] for foot in self._feet]
        self.vertices: Ints = np.concatenate(self._soles)

    def reach(self) -> Floats:
        """(n, feet): how much of each foot's correction a vertex takes. It fades along the leg."""
        values, known = np.zeros((len(self._level), len(self._feet))), self._level > _HIP
        for number, foot in enumerate(self._feet):
            values[foot, number], known[foot] = 1, True
        return self._surface.filling(known)(values)

    def planted(
        self, rest: Floats, source: Floats, target: Floats, body: Floats, height: float = 0
    ) -> tuple[Floats, Floats]:
        """See `planting`. `target` (t, k, 3) are the paths of `vertices`, and `rest` and `source` their partners.

        The source's `height` at that scale is the target's, unless it is given.
        """
        up, splits = self._up, np.cumsum([len(sole) for sole in self._soles])[:-1]

        def from_the_floor(paths: Floats, at_rest: Floats) -> list[Floats]:
            floors = ((own @ up).min() for own in np.split(at_rest, splits))
            return [own - floor * up for own, floor in zip(np.split(paths, splits, 1), floors, strict=True)]

        moved, ours = source - body[:, None], from_the_floor(target, self._surface.vertices[self.vertices])
        loops = len(source) > 2 and np.allclose(moved[0], moved[-1], rtol=0, atol=_SLIGHT * self._height)
        return planting(
            from_the_floor(source, rest), ours, body, up, (height or self._height, self._height), loops=loops
        )


def planting(
    source: Sequence[Floats],
    target: Sequence[Floats],
    body: Floats,
    up: Floats,
    statures: tuple[float, float],
    *,
    loops: bool,
    together: float = 0.0,
) -> tuple[Floats, Floats]:
    """What to add on each frame to the whole target (t, 3), and to each foot (t, feet, 3).

    Each foot has (t, k, 3) paths of its sole over a floor at 0. Those of the `source`, the path of its `body` and
    the first of the two `statures` are at the target's scale. The travel is scaled to the stride that the target's legs
    make. `together` is the weight with which the feet keep to one move, which the body can make without bending a leg.
    """
    flat, height = np.eye(3) - np.outer(up, up), statures[0]
    lifts, heights = (np.array([(foot @ up).min(axis=1) for foot in feet]) for feet in (source, target))
    held, travel = _stances(lifts / height)[1], (body - body[0]) @ flat
    theirs, ours = (
        np.array([_ground_steps(own @ up / height, path) for own, path in zip(source, feet, strict=True)]) @ flat
        - np.diff(travel, axis=0)
        for feet in (source, target)
    )
    # Travel with no foot down, as in a leap or a roll, is a reason to leave its scale alone.
    doubt = (
        (_SLIGHT * height) ** 2 * held.sum() + (1 - held.max(axis=0)) @ lengths(np.diff(travel, axis=0)) ** 2 + 1e-300
    )
    stride = (np.sum(held[..., None] * theirs * ours) + doubt) / (np.sum(held[..., None] * theirs**2) + doubt)
    stride = float(np.clip(stride, *_STRIDES))
    # Longer legs lift their feet higher too, or the shuffle of short ones would drag them along the ground.
    lifted = np.maximum(lifts, lifts * stride)
    # Only the ground's pace grows with the stride. A slip of the source's stays the same share of the height.
    steps = theirs + np.diff(travel, axis=0)
    slips = steps - np.median(steps[held > 0.5], axis=0) if (held > 0.5).any() else 0
    goals = stride * theirs - max(stride - statures[1] / height, 0) * slips
    return (stride - 1) * travel, _corrections(lifted / height, goals - ours, lifted - heights, up, loops, together)


def _ground_steps(lifts: Floats, paths: Floats) -> Floats:
    """(t − 1, 3): the steps of that part of a sole which is down. A rolling foot stands on its heel, then on its toes.

    `lifts` (t, k) are the heights of its points, as shares of the height, and `paths` are (t, k, 3).
    """
    above = np.maximum(lifts[1:], lifts[:-1])
    touch = np.exp((above.min(axis=1, keepdims=True) - above) / _TOUCH)
    return np.einsum("tk,tki->ti", touch / touch.sum(axis=1, keepdims=True), np.diff(paths, axis=0))


def _stances(lifts: Floats) -> tuple[Floats, Floats]:
    """For each foot, from 0 to 1: whether it is down on each frame, and through each step between two."""
    down = np.interp(np.abs(lifts), _PLANTED, (1, 0))
    return down, np.minimum(down[:, 1:], down[:, :-1])


def _corrections(lifts: Floats, slips: Floats, rises: Floats, up: Floats, loops: bool, together: float) -> Floats:
    """(t, feet, 3): smooth moves that make up for each foot's `slips` between frames and `rises`, while it is down."""
    (down, hold), (feet, count) = _stances(lifts), lifts.shape
    unknown = np.arange(count) % (count - loops)
    at, step = (
        sparse.kron(sparse.identity(feet), each).tocsr()
        for each in (
            row_sums(unknown[:, None], np.ones(1), count - loops),
            differences(np.column_stack([unknown[:-1], unknown[1:]]), count - loops),
        )
    )
    small = sparse.kron(_LOOSELY * np.eye(feet) + together * (np.eye(feet) - 1 / feet), sparse.identity(count))
    smooth = at.T @ small @ at + step.T @ step
    held, grounded = step.T @ sparse.diags(_FIRMLY * hold.ravel()), at.T @ sparse.diags(_DOWNWARD * down.ravel())
    along = factorise(smooth + held @ step)(held @ slips.reshape(-1, 3))
    upward = factorise(smooth + grounded @ at)(grounded @ rises.ravel())
    return (at @ (along + np.outer(upward, up))).reshape(feet, count, 3).swapaxes(0, 1)
