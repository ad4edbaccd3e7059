"""Splitting long edges, with the shape and the first vertices unchanged."""

import numpy as np

from ..support.types import Floats, Ints
from .measures import edge_lengths
from .topology import edge_keys, edges_of_keys, half_edges

_SPARE_FACES = 20_000


def split_long_edges(values: Floats, faces: Ints, longest: float, rounds: int = 12) -> tuple[Floats, Ints, Ints]:
    """New vertices, new faces, and each new face's old one. Columns past the third are interpolated too."""
    parent: Ints = np.arange(len(faces))
    # Even a sliver falls into about (length / longest)² pieces, so a mesh of needles gets longer edges.
    length = edge_lengths(values[:, :3], faces)
    longest = max(longest, np.sqrt(np.sum(length**2) / 3 / (_SPARE_FACES + 2 * len(faces))))
    for _ in range(rounds):
        long = length > longest
        if not long.any():
            break
        keys, number = np.unique(edge_keys(half_edges(faces)[long]), return_inverse=True)
        middle = np.full(len(long), -1)
        middle[long] = len(values) + number
        values = np.concatenate([values, values[edges_of_keys(keys)].mean(axis=1)])
        faces, parent = _bisect(faces, parent, middle.reshape(-1, 3), length.reshape(-1, 3))
        length = edge_lengths(values[:, :3], faces)
    return values, faces, parent


def _bisect(faces: Ints, parent: Ints, middle: Ints, length: Floats) -> tuple[Ints, Ints]:
    """Cut each face at every edge that has a middle vertex, its longest edge first."""
    cut = (middle >= 0).any(axis=1)
    turn = (length[cut].argmax(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(faces[cut], turn, axis=1).T
    ab, bc, ca = np.take_along_axis(middle[cut], turn, axis=1).T
    pieces, owners = [faces[~cut]], [parent[~cut]]
    for start, end, between in ((b, c, bc), (c, a, ca)):
        split = between >= 0
        pieces.append(np.column_stack([start, np.where(split, between, end), ab]))
        pieces.append(np.column_stack([between, end, ab])[split])
        owners += [parent[cut], parent[cut][split]]
    return np.concatenate(pieces), np.concatenate(owners)
