"""The fingers at the end of a limb, which are too fine for the stand-ins to see."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...mesh.geometry import lengths, mean_point, principal_axes
from ...support.types import Floats, Ints
from .. import tuning
from .stand_in import StandIn

_RINGS = np.linspace(0, 1, 5)


class Finger(NamedTuple):
    vertices: Ints
    along: Floats  # for each, from 0 at the root to 1 at the tip
    centres: Floats  # of rings from the root to the tip

    def centre_at(self, along: Floats) -> Floats:
        return np.column_stack([np.interp(along, _RINGS, column) for column in self.centres.T])


class Hand(NamedTuple):
    vertices: Ints  # from a little above the wrist
    fingers: list[Finger]  # the thumb first

    @property
    def bones(self) -> Floats:
        return np.concatenate([finger.centres for finger in self.fingers])


def hand_at(level: StandIn, tip: int) -> Hand | None:
    """A thumb and at least two fingers, if the limb has them."""
    away = csgraph.dijkstra(level.paths, indices=tip, limit=tuning.FOREARM)
    near = np.flatnonzero(np.isfinite(away))
    paths = level.paths[near][:, near]
    cuff = np.flatnonzero(np.diff(paths.indptr) < np.diff(level.paths.indptr)[near])
    if not 0 < level.mass[near].sum() < tuning.LARGEST_ARM or not len(cuff):
        return None
    # The far side of a thumb may be cut off too, and is no cuff.
    from_tip = lengths(level.points[near] - level.points[tip])
    height = csgraph.dijkstra(paths, indices=cuff[from_tip[cuff] > 0.75 * from_tip[cuff].max()], min_only=True)
    branches = sorted(_branches(paths, height), key=lambda own: height[own].min())
    branches = [
        own
        for own in branches
        if np.ptp(height[own]) > max(tuning.SHORTEST_FINGER, level.mass[near[own]].sum() / tuning.FINGER_GIRTH)
        and height[own].min() > height[branches[-1]].min() - tuning.WRIST
    ]
    if not 3 <= len(branches) <= 5:
        return None
    roots = [height[own].min() for own in branches]
    thumb, *fingers = (_finger(level, near[own], height[own]) for own in branches)
    knuckles = np.array([finger.centres[1] for finger in fingers])
    across = principal_axes(knuckles, np.ones(len(fingers)))[:, 0]
    order = np.argsort(knuckles @ across * np.sign((knuckles.mean(axis=0) - thumb.centres[1]) @ across))
    if np.median(roots[1:]) - roots[0] < tuning.THUMB_BELOW:
        return None
    return Hand(near[height > roots[0] - tuning.WRIST], [thumb, *(fingers[number] for number in order)])


def _finger(level: StandIn, vertices: Ints, height: Floats) -> Finger:
    along = (height - height.min()) / np.ptp(height)
    weights = np.exp(-(((along - _RINGS[:, None]) / 0.2) ** 2)) * level.mass[vertices] + 1e-300
    return Finger(vertices, along, np.array([mean_point(level.points[vertices], own) for own in weights]))


def _branches(paths: sparse.csr_matrix, height: Floats) -> list[Ints]:
    """Going down from the peaks: each long branch, as far as where it meets another."""
    found: list[Ints] = []
    leader, held, forked = list(range(len(height))), dict[int, list[int]](), set[int]()
    heights, starts, beside = height.tolist(), paths.indptr.tolist(), paths.indices.tolist()

    def peak_of(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    seen = [False] * len(heights)
    for node in np.argsort(-height, kind="stable").tolist():
        peaks = {peak_of(other) for other in beside[starts[node] : starts[node + 1]] if seen[other]}
        if len(peaks) == 1:
            leader[node], seen[node] = peaks.pop(), True
            held[leader[node]].append(node)
            continue
        top, *lower = sorted(peaks, key=lambda peak: -heights[peak]) or [node]
        long = [peak for peak in lower if heights[peak] - heights[node] > tuning.SHORTEST_FINGER]
        for peak in [top, *long] if long else ():
            found += [np.array(held[peak])] * (peak not in forked)
            forked.add(peak)
        for peak in lower:
            leader[peak] = top
            held[top] += held.pop(peak)
        held.setdefault(top, []).append(node)
        leader[node], seen[node] = top, True
    return found
