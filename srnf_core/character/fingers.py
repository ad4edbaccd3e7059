"""The fingers of a hand, which are too fine for the stand-ins to see.

Lengths are at unit area. A vertex's height is its geodesic distance from the top of the forearm, so tips are peaks.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry.measures import mean_point, principal_axes
from ..mesh.stand_in import StandIn
from ..support.types import Floats, Ints
from .anatomy import Anatomy
from .plan import SEGMENT, SIDES

_MIN_FINGER_LENGTH = 0.011  # less finds stubby hands, and takes spikes for fingers
_MIN_THUMB_OFFSET = 0.008  # from the thumb's root to the fingers'; less has the same effects
_MAX_FINGER_GIRTH = 0.09  # more admits gloves
_WRIST_LENGTH = 0.06  # above the thumb: so much of the arm counts as the hand's
_RINGS = np.linspace(0, 1, 5)  # shares of a finger's length
_RING_WIDTH = 0.2  # of a finger's length


class Finger(NamedTuple):
    """One finger's vertices, and its centre line."""

    vertices: Ints  # (k,)
    along: Floats  # (k,) from 0 at the root to 1 at the tip
    centres: Floats  # (5, 3) of rings from the root to the tip

    def centre_at(self, along: Floats) -> Floats:
        """Return the (k, 3) points of the centre line at (k,) shares of its length."""
        return np.column_stack([np.interp(along, _RINGS, coordinate) for coordinate in self.centres.T])


class Hand(NamedTuple):
    """One hand's vertices, and its fingers in order across it."""

    vertices: Ints  # from a little above the wrist
    fingers: list[Finger]  # the thumb first

    @property
    def bones(self) -> Floats:
        """The centres of all fingers' rings, as (5 × fingers, 3)."""
        return np.concatenate([finger.centres for finger in self.fingers])

    def on(self, level: StandIn) -> "Hand":
        """Return this hand on the same mesh in another build."""
        return Hand(self.vertices, [_fit_finger(level, finger.vertices, finger.along) for finger in self.fingers])


def find_hands(mesh: StandIn, anatomy: Anatomy) -> dict[str, Hand]:
    """Find those hands of a person that have fingers, by their side. `mesh` is the one that the anatomy is of."""
    if anatomy.kind != "person":
        return {}
    hands = {}
    for side in SIDES:
        forearm_weights = anatomy.weights[:, SEGMENT[f"{side} forearm"]]
        hand_weights = anatomy.weights[:, SEGMENT[f"{side} hand"]]
        hand = _find_hand(mesh, np.flatnonzero(forearm_weights + hand_weights > 0.5), hand_weights)
        if hand:
            hands[side] = hand
    return hands


def _find_hand(mesh: StandIn, arm: Ints, hand_weights: Floats) -> Hand | None:
    """Find a thumb and at least two fingers, among the vertices of a forearm and its hand."""
    edges = mesh.length_graph[arm][:, arm]
    on_border = np.diff(edges.indptr) < np.diff(mesh.length_graph.indptr)[arm]
    cuff = np.flatnonzero(on_border & (hand_weights[arm] < 0.1))
    if not len(cuff):
        return None
    heights = csgraph.dijkstra(edges, indices=cuff, min_only=True)
    is_reached = np.isfinite(heights)
    arm = arm[is_reached]
    heights = heights[is_reached]
    edges = edges[is_reached][:, is_reached]

    branches = sorted(_branches(edges, heights), key=lambda branch: heights[branch].min())
    digits = []
    for branch in branches:
        min_length = max(_MIN_FINGER_LENGTH, mesh.mass[arm[branch]].sum() / _MAX_FINGER_GIRTH)
        is_on_hand = heights[branch].min() > heights[branches[-1]].min() - _WRIST_LENGTH
        if np.ptp(heights[branch]) > min_length and is_on_hand:
            digits.append(branch)
    if not 3 <= len(digits) <= 5:
        return None
    thumb_root, *finger_roots = (heights[digit].min() for digit in digits)
    if np.median(finger_roots) - thumb_root < _MIN_THUMB_OFFSET:
        return None

    thumb, *fingers = (_fit_finger(mesh, arm[digit], heights[digit]) for digit in digits)
    knuckles = np.array([finger.centres[1] for finger in fingers])
    across = principal_axes(knuckles, np.ones(len(fingers)))[:, 0]
    away_from_thumb = np.sign((knuckles.mean(axis=0) - thumb.centres[1]) @ across)
    order = np.argsort(knuckles @ across * away_from_thumb)
    return Hand(arm[heights > thumb_root - _WRIST_LENGTH], [thumb, *(fingers[index] for index in order)])


def _fit_finger(mesh: StandIn, vertices: Ints, heights: Floats) -> Finger:
    along = (heights - heights.min()) / np.ptp(heights)
    ring_weights = np.exp(-(((along - _RINGS[:, None]) / _RING_WIDTH) ** 2)) * mesh.mass[vertices] + 1e-300
    centres = np.array([mean_point(mesh.points[vertices], weights) for weights in ring_weights])
    return Finger(vertices, along, centres)


def _branches(edges: sparse.csr_matrix, heights: Floats) -> list[Ints]:
    """Return the vertices of each long leaf of the heights' merge tree, from its peak to where it meets another.

    The vertices join a union-find forest from the highest down. The root of each region is its peak.
    """
    # Python's lists are quicker than arrays for one item at a time.
    height_of = heights.tolist()
    row_starts = edges.indptr.tolist()
    columns = edges.indices.tolist()
    parent = list(range(len(heights)))
    is_visited = [False] * len(heights)
    regions: dict[int, list[int]] = {}  # by their peak
    forked: set[int] = set()  # the peaks whose regions are leaves no longer
    branches: list[Ints] = []

    def find_peak(vertex: int) -> int:
        while parent[vertex] != vertex:
            parent[vertex] = parent[parent[vertex]]
            vertex = parent[vertex]
        return vertex

    def merge(peaks: set[int], saddle: int) -> int:
        highest, *lower = sorted(peaks, key=lambda peak: -height_of[peak])
        prominent = [peak for peak in lower if height_of[peak] - height_of[saddle] > _MIN_FINGER_LENGTH]
        if prominent:
            for peak in [highest, *prominent]:
                if peak not in forked:
                    branches.append(np.array(regions[peak]))
                    forked.add(peak)
        for peak in lower:
            parent[peak] = highest
            regions[highest] += regions.pop(peak)
        return highest

    for vertex in np.argsort(-heights, kind="stable").tolist():
        neighbours = columns[row_starts[vertex] : row_starts[vertex + 1]]
        peaks = {find_peak(neighbour) for neighbour in neighbours if is_visited[neighbour]}
        if not peaks:
            regions[vertex] = []
        elif len(peaks) == 1:
            parent[vertex] = peaks.pop()
        else:
            parent[vertex] = merge(peaks, vertex)
        regions[parent[vertex]].append(vertex)
        is_visited[vertex] = True
    return branches
