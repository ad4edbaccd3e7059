"""The fingers of a hand, which are too fine for the stand-ins to see.

Lengths are at unit area. A vertex's height is its geodesic distance from the wrist, so tips are peaks.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..geometry.measures import lengths, mean_point, principal_axes, unit
from ..mesh.stand_in import StandIn
from ..support.types import Floats, Ints
from .anatomy import Anatomy
from .mirror import Mirror, Twins
from .plan import JOINT, SEGMENT, SIDES

_BEFORE_THE_WRIST = 0.02
_FEWEST_VERTICES = 20
# Of the distance from the wrist, against that along the arm: a thumb that stands out sideways needs more of it.
_RADIAL_SHARES = 0.5, 1.0
_SAME_PLACE = 0.004  # the most that a vertex lies from its twin's image
# These lengths are shares of the hand's.
_THROUGH_THE_AIR = 0.3
_PROMINENCE = 0.06  # of a branch
_SHORTEST = 0.09  # of a finger; less finds stubby hands, and takes spikes for fingers
_WIDEST = 0.13  # standard deviation across a finger
_NEAREST_TIP = 0.3
_ODD_THUMB = 0.06
_STOUTEST = 5.0  # a finger's area over its length squared
_WRIST_LENGTH = 0.06  # above the thumb: so much of the arm counts as the hand's
# These are shares of the way along the edges from a tip to its web, which zigzags.
_WHOLE_LEAF = 0.8  # a leaf so long is all of the finger
_TO_THE_WEB = 0.87  # and otherwise the finger ends here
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


def find_hands(mesh: StandIn, anatomy: Anatomy, mirror: Mirror | None) -> dict[str, Hand]:
    """Find those hands of a person that have fingers, by their side. `mesh` is the one that the anatomy is of.

    On a symmetric body, the hand that shows more fingers also tells those of the other.
    """
    if anatomy.kind != "person":
        return {}
    hands = {}
    for side in SIDES:
        forearm_weights = anatomy.weights[:, SEGMENT[f"{side} forearm"]]
        hand_weights = anatomy.weights[:, SEGMENT[f"{side} hand"]]
        arm = np.flatnonzero(forearm_weights + hand_weights > 0.5)
        elbow, wrist = (anatomy.joints[JOINT[f"{side} {name}"]] for name in ("elbow", "wrist"))
        ahead = unit(wrist - elbow)
        tries = [_find_hand(mesh, arm, wrist - _BEFORE_THE_WRIST * ahead, ahead, share) for share in _RADIAL_SHARES]
        if found := [hand for hand in tries if hand]:
            hands[side] = max(found, key=lambda hand: len(hand.fingers))
    counts = [len(hands[side].fingers) if side in hands else 0 for side in SIDES]
    if mirror and counts[0] != counts[1]:
        better, worse = SIDES if counts[0] > counts[1] else SIDES[::-1]
        if image := _mirrored(mesh, hands[better], mirror):
            hands[worse] = image
    return hands


def _mirrored(mesh: StandIn, hand: Hand, mirror: Mirror) -> Hand | None:
    """The hand's mirror image, if the mesh has one."""
    twins = Twins.of(mesh, mirror)
    if np.quantile(lengths(twins.gaps[hand.vertices]), 0.9) > _SAME_PLACE:
        return None
    fingers = [_fit_finger(mesh, twins.nodes[finger.vertices], finger.along) for finger in hand.fingers]
    return Hand(np.unique(twins.nodes[hand.vertices]), fingers)


def _find_hand(mesh: StandIn, arm: Ints, start: Floats, ahead: Floats, radial_share: float) -> Hand | None:
    """Find a thumb and at least two fingers, among the vertices of a forearm and its hand beyond a point."""
    arm = arm[(mesh.points[arm] - start) @ ahead > -_BEFORE_THE_WRIST]
    if len(arm) < _FEWEST_VERTICES:
        return None
    edges = mesh.length_graph[arm][:, arm]
    heights = _distances_along_the_hand(mesh.points[arm] - start, ahead, edges, radial_share)
    size = float(lengths(mesh.points[arm] - start).max())

    digits = []
    for leaf, web in _branches(edges, heights, _PROMINENCE * size):
        peak = leaf[heights[leaf].argmax()]
        tip = mesh.points[arm[peak]]
        branch, along = _down_to_the_web(edges, heights, leaf, web)
        length = np.ptp(along)
        width = np.sqrt(np.linalg.eigvalsh(np.cov(mesh.points[arm[branch]].T, bias=True))[1].clip(0))
        is_slender = mesh.mass[arm[branch]].sum() < _STOUTEST * length**2 and width < _WIDEST * size
        if length > _SHORTEST * size and is_slender and (tip - start) @ ahead > _NEAREST_TIP * size:
            digits.append((branch, along))
    digits = sorted(digits, key=lambda digit: -digit[1].max())[:5]
    if len(digits) < 3:
        return None
    fingers = [_fit_finger(mesh, arm[branch], along) for branch, along in digits]

    # The thumb starts nearest to the wrist, and points away from the others.
    roots = np.array([lengths(finger.centres[0] - start) for finger in fingers]) / size
    directions = unit(np.array([finger.centres[-1] - finger.centres[0] for finger in fingers]))
    oddness = np.median(roots) - roots + (1 - directions @ unit(np.median(directions, axis=0))) / 2
    if oddness.max() < _ODD_THUMB:
        return None
    thumb = fingers.pop(int(oddness.argmax()))
    knuckles = np.array([finger.centres[1] for finger in fingers])
    across = principal_axes(np.cross(np.cross(ahead, knuckles), ahead), np.ones(len(fingers)))[:, 0]
    away_from_thumb = np.sign((knuckles.mean(axis=0) - thumb.centres[1]) @ across)
    order = np.argsort(knuckles @ across * away_from_thumb)
    thumb_root = heights[digits[int(oddness.argmax())][0]].min()
    return Hand(arm[heights > thumb_root - _WRIST_LENGTH], [thumb, *(fingers[index] for index in order)])


def _down_to_the_web(edges: sparse.csr_matrix, heights: Floats, leaf: Ints, web: int) -> tuple[Ints, Floats]:
    """Return the vertices of a whole finger, and heights for them that fall from its tip along the skin.

    The leaf of a finger that stands out sideways, or has few vertices, is little more than its tip.
    """
    peak = leaf[heights[leaf].argmax()]
    depths = csgraph.dijkstra(edges, indices=peak)
    if np.ptp(heights[leaf]) > _WHOLE_LEAF * depths[web]:
        return leaf, heights[leaf]
    branch = np.flatnonzero(depths < _TO_THE_WEB * depths[web])
    return branch, heights[peak] - depths[branch]


def _distances_along_the_hand(offsets: Floats, ahead: Floats, edges: sparse.csr_matrix, radial_share: float) -> Floats:
    """Along the skin, from all that lies level with the origin of the (n, 3) offsets or before it.

    A loose glove or cuff may be linked to the arm anywhere, so a short way through the air counts too.
    """
    straight = lengths(offsets)
    is_near = straight < _THROUGH_THE_AIR * straight.max()
    entries = (
        np.where(
            offsets @ ahead < 0,
            0,
            np.where(is_near, radial_share * straight + (1 - radial_share) * offsets @ ahead, 3 * straight),
        )
        + 1e-9
    )
    graph = sparse.bmat([[edges, None], [sparse.csr_matrix(entries), sparse.csr_matrix((1, 1))]], "csr")
    return np.asarray(csgraph.dijkstra(graph, indices=len(offsets))[:-1])


def _fit_finger(mesh: StandIn, vertices: Ints, heights: Floats) -> Finger:
    along = (heights - heights.min()) / np.ptp(heights)
    ring_weights = np.exp(-(((along - _RINGS[:, None]) / _RING_WIDTH) ** 2)) * mesh.mass[vertices] + 1e-300
    centres = np.array([mean_point(mesh.points[vertices], weights) for weights in ring_weights])
    return Finger(vertices, along, centres)


def _branches(edges: sparse.csr_matrix, heights: Floats, prominence: float) -> list[tuple[Ints, int]]:
    """Return the vertices of each long leaf of the heights' merge tree, and the saddle at which it meets another.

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
    branches: list[tuple[Ints, int]] = []

    def find_peak(vertex: int) -> int:
        while parent[vertex] != vertex:
            parent[vertex] = parent[parent[vertex]]
            vertex = parent[vertex]
        return vertex

    def merge(peaks: set[int], saddle: int) -> int:
        highest, *lower = sorted(peaks, key=lambda peak: -height_of[peak])
        prominent = [peak for peak in lower if height_of[peak] - height_of[saddle] > prominence]
        if prominent:
            for peak in [highest, *prominent]:
                if peak not in forked:
                    branches.append((np.array(regions[peak]), saddle))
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
