"""Weights within one tree of bones: from the root down, each bone hands a child the skin past that child's joint."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...geometry.closest_points import segment_distances
from ...geometry.measures import lengths, unit
from ...geometry.skinning import subtrees, topological_order
from ...support.types import Flags, Floats, Ints

BLEND = 0.8  # half the width of a joint's blend, as a share of the skin's radius
_LONGEST_BLEND = 0.8  # the same at most, as a share of a bone's length
_BESIDE = 0.15  # of the skin's radius: over so much one branch gives way to the next
FAINT = 1e-3  # weight


class BoneForest(NamedTuple):
    """A forest of b bones, and n vertices around them."""

    heads: Floats  # (b, 3)
    tails: Floats  # (b, 3)
    parents: Ints  # (b,) or −1
    detours: Floats  # (cells, b) by how much the way through the volume is longer than the straight one
    radii: Floats  # (b,) how deep each lies in the volume

    @property
    def continues_parent(self) -> Flags:
        """Whether each starts where its parent ends. The others are side branches."""
        gaps = lengths(self.heads - self.tails[self.parents])
        return (self.parents >= 0) & (gaps < 0.1 * lengths(self.tails - self.heads)[self.parents])

    def take(self, bones: Ints) -> "BoneForest":
        """Return these bones, which must be in rising order. One whose parent is not among them becomes a root."""
        parents = np.where(np.isin(self.parents[bones], bones), np.searchsorted(bones, self.parents[bones]), -1)
        return BoneForest(self.heads[bones], self.tails[bones], parents, self.detours[:, bones], self.radii[bones])


class Skin(NamedTuple):
    points: Floats  # (n, 3)
    mass: Floats  # (n,)
    cells: Ints  # (n,) of the volume

    def take(self, rows: Ints, shares: Floats) -> "Skin":
        return Skin(self.points[rows], self.mass[rows] * shares, self.cells[rows])


def smoothstep(values: Floats) -> Floats:
    """Return an S-curve of the values, from 0 at −1 to 1 at 1."""
    clipped = np.clip(values, -1, 1)
    return 0.5 + 0.75 * clipped - 0.25 * clipped**3


def median_by_area(distances: Floats, mass: Floats) -> float:
    """Return the median of (n,) distances with these (n,) areas, or 0 if there are none."""
    order = np.argsort(distances)
    return float(distances[order][np.searchsorted(np.cumsum(mass[order]), mass.sum() / 2)]) if len(order) else 0.0


def hand_down(skin: Skin, bones: BoneForest, *, root_is_aside: bool = False) -> Floats:
    """Return the (n, b) weights of one forest. If the `root_is_aside`, it keeps only what lies above its children."""
    painter = _Painter(skin, bones, root_is_aside=root_is_aside)
    weights = painter.on_the_roots()
    for parent in topological_order(bones.parents):
        children = np.flatnonzero(bones.parents == parent)
        rows = np.flatnonzero(weights[:, parent] > FAINT)
        if len(children) and len(rows):
            passed = weights[rows, parent, None] * painter.shares_of(children, rows)
            weights[np.ix_(rows, children)] = passed
            weights[rows, parent] -= passed.sum(axis=1)
    return weights * (weights > FAINT)


class _Painter:
    """The distances of n vertices from b bones, and the shares that follow from them."""

    def __init__(self, skin: Skin, bones: BoneForest, *, root_is_aside: bool) -> None:
        self._skin = skin
        self._bones = bones
        self._root_is_aside = root_is_aside
        self._in_subtree = subtrees(bones.parents)
        self._directions = unit(bones.tails - bones.heads)
        self._lengths = lengths(bones.tails - bones.heads)
        self._continues = bones.continues_parent

        distances = segment_distances(skin.points, bones.heads, bones.tails)
        if not root_is_aside:
            # A palm reaches from the wrist to each knuckle.
            for bone in np.flatnonzero((bones.parents >= 0) & ~self._continues):
                parent = bones.parents[bone]
                to_link = segment_distances(skin.points, bones.heads[[parent]], bones.heads[[bone]])[:, 0]
                distances[:, parent] = np.minimum(distances[:, parent], to_link)
            distances += bones.detours[skin.cells]
        # A thick trunk keeps its own skin against a thin limb that passes nearer.
        self._gaps = np.asfortranarray(distances - bones.radii)
        self._nearest = self._gaps.argmin(axis=1)
        self._depths = distances[np.arange(len(distances)), self._nearest]

    def on_the_roots(self) -> Floats:
        """Return (n, b) weights that give each vertex to the root of its nearest bone."""
        roots = np.flatnonzero(self._bones.parents < 0)
        root_of_vertex = roots[self._in_subtree[roots][:, self._nearest].argmax(axis=0)]
        weights = np.zeros(self._gaps.shape, order="F")
        weights[np.arange(len(weights)), root_of_vertex] = 1
        return weights

    def shares_of(self, children: Ints, rows: Ints) -> Floats:
        """Return the (rows, children) shares of their parent's weight that the children take at some vertices."""
        gaps = self._gaps[rows]
        to_children = np.column_stack([gaps[:, self._in_subtree[child]].min(axis=1) for child in children])
        to_the_rest = gaps[:, ~self._in_subtree[children].any(axis=0)].min(axis=1)
        sharpness = 3 * _BESIDE if self._root_is_aside else _BESIDE
        shares: Floats = np.empty_like(to_children)
        for column, child in enumerate(children):
            radius = self._skin_radius(child)
            to_sisters = np.delete(to_children, column, axis=1).min(axis=1, initial=np.inf)
            lead = np.minimum(to_the_rest, to_sisters) - to_children[:, column]
            against_sisters = expit((to_sisters - to_children[:, column]) / (sharpness * radius))
            shares[:, column] = against_sisters * self._past_the_joint(child, rows, lead, radius)
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)

    def _skin_radius(self, bone: int) -> float:
        is_own = self._nearest == bone
        mass = self._skin.mass
        return median_by_area(self._depths[is_own], mass[is_own]) or median_by_area(self._depths, mass) or 1.0

    def _past_the_joint(self, child: int, rows: Ints, lead: Floats, radius: float) -> Floats:
        """From 0 before a bone's joint to 1 beyond it. `lead` is by how much its branch is the nearest."""
        parent = self._bones.parents[child]
        bisector = unit(self._directions[child] + self._continues[child] * self._directions[parent])
        past = (self._skin.points[rows] - self._bones.heads[child]) @ bisector
        blend = min(BLEND * radius, _LONGEST_BLEND * self._lengths[[child, parent]].max())
        if self._root_is_aside and self._bones.parents[parent] < 0:
            return smoothstep(past / blend - 0.5) * smoothstep(2 + lead / self._lengths[child])
        share = smoothstep(np.clip(past, lead - self._depths[rows], lead + self._depths[rows]) / blend)
        return share if self._continues[child] else share * smoothstep(1 + 2 * lead / radius)
