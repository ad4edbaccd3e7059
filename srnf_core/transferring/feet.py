"""Keeping a foot planted on the target while it is planted on the source."""

import numpy as np
from scipy import sparse

from ..geometry.laplacian import differences, factorise, row_sums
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

    def planted(self, rest: Floats, source: Floats, target: Floats, body: Floats) -> tuple[Floats, Floats]:
        """What to add on each frame to the whole target (t, 3), and to each foot (t, feet, 3).

        `target` (t, k, 3) are the paths of `vertices`. `rest` and `source` are their partners, at the target's
        scale, and `body` (t, 3) is the source's path. The travel is scaled to the stride that the target's legs make.
        """
        up, splits = self._up, np.cumsum([len(sole) for sole in self._soles])[:-1]
        flat, floor = np.eye(3) - np.outer(up, up), np.split(self._surface.vertices[self.vertices] @ up, splits)
        lifts, steps, heights = [], [], []
        for start, theirs, ours, level in zip(
            np.split(rest, splits), np.split(source, splits, 1), np.split(target, splits, 1), floor, strict=True
        ):
            lift = theirs @ up - (start @ up).min()
            # A rolling foot stands on its heel, then on its toes.
            above = np.maximum(lift[1:], lift[:-1])
            touch = np.exp((above.min(axis=1, keepdims=True) - above) / (_TOUCH * self._height))
            touch /= touch.sum(axis=1, keepdims=True)
            steps.append([np.einsum("tk,tki->ti", touch, np.diff(path, axis=0)) @ flat for path in (theirs, ours)])
            lifts.append(lift.min(axis=1))
            heights.append((ours @ up).min(axis=1) - level.min())
        held, travel = self._stances(np.array(lifts))[1], (body - body[0]) @ flat
        theirs, ours = np.array(steps).transpose(1, 0, 2, 3) - np.diff(travel, axis=0)
        doubt = (_SLIGHT * self._height) ** 2 * held.sum() + 1e-300
        stride = (np.sum(held[..., None] * theirs * ours) + doubt) / (np.sum(held[..., None] * theirs**2) + doubt)
        stride = float(np.clip(stride, *_STRIDES))
        # Longer legs lift their feet higher too, or the shuffle of short ones would drag them along the ground.
        lifted = np.maximum(lifts, np.array(lifts) * stride)
        moved = source - body[:, None]
        loops = len(source) > 2 and np.allclose(moved[0], moved[-1], rtol=0, atol=_SLIGHT * self._height)
        corrections = [
            _smoothest(0 * down, np.zeros((len(down), 3)), _FIRMLY * hold, slip, loops=loops)
            + _smoothest(_DOWNWARD * down, rise[:, None], 0 * hold, slip[:, :1] * 0, loops=loops) * up
            for down, hold, slip, rise in zip(
                *self._stances(lifted), stride * theirs - ours, lifted - heights, strict=True
            )
        ]
        return (stride - 1) * travel, np.stack(corrections, axis=1)

    def _stances(self, lifts: Floats) -> tuple[Floats, Floats]:
        """For each foot, from 0 to 1: whether it is down on each frame, and through each step between two."""
        down = np.interp(np.abs(lifts) / self._height, _PLANTED, (1, 0))
        return down, np.minimum(down[:, 1:], down[:, :-1])


def _smoothest(pull: Floats, values: Floats, step_pull: Floats, steps: Floats, *, loops: bool) -> Floats:
    """The small, smooth path that comes near `values` and near `steps` between frames, each by its pull."""
    count = len(pull)
    unknown = np.arange(count) % (count - loops)
    at, step = (
        row_sums(unknown[:, None], np.ones(1), count - loops),
        differences(np.column_stack([unknown[:-1], unknown[1:]]), count - loops),
    )
    matrix = at.T @ sparse.diags(_LOOSELY + pull) @ at + step.T @ sparse.diags(1 + step_pull) @ step
    return at @ factorise(matrix)(at.T @ (pull[:, None] * values) + step.T @ (step_pull[:, None] * steps))
