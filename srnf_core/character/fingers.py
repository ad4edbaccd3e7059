"""The fingers of a hand, which are too fine for the stand-ins to see."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry.measures import mean_point, principal_axes
from ..mesh.stand_in import StandIn
from ..support.types import Floats, Ints
from .anatomy import Anatomy
from .plan import SEGMENT, SIDES

# Lengths are at unit area.
_SHORTEST_FINGER, _THUMB_BELOW = 0.011, 0.008  # less finds stubby hands, and takes spikes for fingers
_FINGER_GIRTH = 0.09  # more admits gloves
_WRIST = 0.06  # above the thumb: so much of the arm counts as the hand's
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

    def on(self, level: StandIn) -> "Hand":
        """On the same mesh in another build."""
        return Hand(self.vertices, [_finger(level, finger.vertices, finger.along) for finger in self.fingers])


def hands_of(level: StandIn, anatomy: Anatomy) -> dict[str, Hand]:
    hands = {}
    for side in SIDES if anatomy.kind == "person" else ():
        lower = anatomy.weights[:, [SEGMENT[f"{side} forearm"], SEGMENT[f"{side} hand"]]].sum(axis=1)
        if hand := _hand(level, np.flatnonzero(lower > 0.5), anatomy.weights[:, SEGMENT[f"{side} hand"]]):
            hands[side] = hand
    return hands


def _hand(level: StandIn, near: Ints, on_hand: Floats) -> Hand | None:
    """A thumb and at least two fingers, among the vertices of a forearm and its hand."""
    paths = level.paths[near][:, near]
    cuff = np.flatnonzero((np.diff(paths.indptr) < np.diff(level.paths.indptr)[near]) & (on_hand[near] < 0.1))
    if not len(cuff):
        return None
    height = csgraph.dijkstra(paths, indices=cuff, min_only=True)
    joined = np.isfinite(height)
    near, height, paths = near[joined], height[joined], paths[joined][:, joined]
    branches = sorted(_branches(paths, height), key=lambda own: height[own].min())
    branches = [
        own
        for own in branches
        if np.ptp(height[own]) > max(_SHORTEST_FINGER, level.mass[near[own]].sum() / _FINGER_GIRTH)
        and height[own].min() > height[branches[-1]].min() - _WRIST
    ]
    if not 3 <= len(branches) <= 5:
        return None
    roots = [height[own].min() for own in branches]
    thumb, *fingers = (_finger(level, near[own], height[own]) for own in branches)
    knuckles = np.array([finger.centres[1] for finger in fingers])
    across = principal_axes(knuckles, np.ones(len(fingers)))[:, 0]
    order = np.argsort(knuckles @ across * np.sign((knuckles.mean(axis=0) - thumb.centres[1]) @ across))
    if np.median(roots[1:]) - roots[0] < _THUMB_BELOW:
        return None
    return Hand(near[height > roots[0] - _WRIST], [thumb, *(fingers[number] for number in order)])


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
        long = [peak for peak in lower if heights[peak] - heights[node] > _SHORTEST_FINGER]
        for peak in [top, *long] if long else ():
            found += [np.array(held[peak])] * (peak not in forked)
            forked.add(peak)
        for peak in lower:
            leader[peak] = top
            held[top] += held.pop(peak)
        held.setdefault(top, []).append(node)
        leader[node], seen[node] = top, True
    return found
