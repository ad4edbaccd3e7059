"""The warp of shapes that have no anatomy: each letter, or each whole shape, goes to its partner's box."""

from collections.abc import Sequence

import numpy as np

from ...geometry.topology import indices_by_label
from ...mesh.prepared import Prepared
from ...support.types import Floats, Ints
from .blending import Pair

_ONE_LETTER = 0.6  # of the narrower one: parts that overlap by more along the line are one letter, as an i and its dot
_MOST_LETTERS = 200  # a shape of more parts is one heap
_FLAT = 0.01  # of the size: no box is thinner


def pair_letters(meshes: Sequence[Prepared], shapes: Sequence[Floats], axes: Floats) -> list[Pair]:
    """Pair the letters of two words in their order. Where one has more, neighbours share a partner, which splits.

    Parameters
    ----------
    meshes, shapes : the two meshes, and their (n, 3) vertices as they stand.
    axes : (3, 3) three directions as columns. The words run along that in which they are longest.
    """
    extents = [np.ptp(shape @ axes, axis=0) for shape in shapes]
    line = axes[:, (extents[0] / extents[0].max() + extents[1] / extents[1].max()).argmax()]
    first, second = (indices_by_label(_letters(mesh, shape @ line)) for mesh, shape in zip(meshes, shapes, strict=True))
    if max(len(first), len(second)) > _MOST_LETTERS:
        return [(np.arange(len(shapes[0])), np.arange(len(shapes[1])))]
    count = max(len(first), len(second))
    middles = (np.arange(count) + 0.5) / count
    return [(first[int(middle * len(first))], second[int(middle * len(second))]) for middle in middles]


def into_box(points: Floats, others: Floats, axes: Floats) -> Floats:
    """Move and stretch (n, 3) points into the bounding box of others, whose sides lie along the columns of `axes`."""
    boxes = []
    for shape in (points @ axes, others @ axes):
        sides = np.ptp(shape, axis=0)
        boxes.append((shape.min(axis=0) + sides / 2, np.maximum(sides, _FLAT * sides.max())))
    (centre, sides), (other_centre, other_sides) = boxes
    return ((points @ axes - centre) * other_sides / sides + other_centre) @ axes.T


def _letters(mesh: Prepared, places: Floats) -> Ints:
    """Number the letter of each vertex from the start of the line, along which the vertices have these (n,) places."""
    parts = mesh.surface.parts[mesh.surface.welded]
    spans = np.array([(places[rows].min(), places[rows].max()) for rows in indices_by_label(parts)])
    letter_of_part = np.zeros(len(spans), int)
    letter, start, end = -1, -np.inf, -np.inf
    for part in np.argsort(spans[:, 0], kind="stable"):
        low, high = spans[part]
        if letter < 0 or min(end, high) - low < _ONE_LETTER * min(end - start, high - low):
            letter, start, end = letter + 1, low, high
        end = max(end, high)
        letter_of_part[part] = letter
    return letter_of_part[parts]
