"""Splitting long edges, with the shape and the first vertices unchanged."""

import numpy as np

from ..support.types import Floats, Ints
from .measures import edge_lengths
from .topology import edge_keys, edges_of_keys, half_edges

_SPARE_FACES = 20_000  # faces that the result may have beyond about twice the mesh's own


def split_long_edges(values: Floats, faces: Ints, max_length: float, rounds: int = 12) -> tuple[Floats, Ints, Ints]:
    """Halve the edges that are too long, again and again.

    Parameters
    ----------
    values : (n, 3 + k) positions, followed by any values to interpolate with them.
    faces : (m, 3) vertex indices.
    max_length : the longest edge to keep, in the positions' units. It is raised if it would make too many faces.
    rounds : the most halvings of one edge.

    Returns
    -------
    values : (n', 3 + k) given rows, followed by those of the new vertices.
    faces : (m', 3) vertex indices.
    parents : (m',) index of the given face in which each new face lies.
    """
    parents: Ints = np.arange(len(faces))
    lengths = edge_lengths(values[:, :3], faces)
    # Even a sliver falls into about (length / max_length)² pieces, so a mesh of needles gets longer edges.
    face_budget = _SPARE_FACES + 2 * len(faces)
    max_length = max(max_length, np.sqrt(np.sum(lengths**2) / 3 / face_budget))
    for _ in range(rounds):
        too_long = lengths > max_length
        if not too_long.any():
            break
        keys, edge_index = np.unique(edge_keys(half_edges(faces)[too_long]), return_inverse=True)
        midpoints = np.full(len(too_long), -1)
        midpoints[too_long] = len(values) + edge_index
        values = np.concatenate([values, values[edges_of_keys(keys)].mean(axis=1)])
        faces, parents = _bisect(faces, parents, midpoints.reshape(-1, 3), lengths.reshape(-1, 3))
        lengths = edge_lengths(values[:, :3], faces)
    return values, faces, parents


def _bisect(faces: Ints, parents: Ints, midpoints: Ints, lengths: Floats) -> tuple[Ints, Ints]:
    """Cut each face at every edge that has a midpoint, its longest edge first."""
    is_cut = (midpoints >= 0).any(axis=1)
    longest_first = (lengths[is_cut].argmax(axis=1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(faces[is_cut], longest_first, axis=1).T
    ab, bc, ca = np.take_along_axis(midpoints[is_cut], longest_first, axis=1).T
    new_faces = [faces[~is_cut]]
    new_parents = [parents[~is_cut]]
    for start, end, midpoint in ((b, c, bc), (c, a, ca)):
        is_split = midpoint >= 0
        new_faces.append(np.column_stack([start, np.where(is_split, midpoint, end), ab]))
        new_parents.append(parents[is_cut])
        new_faces.append(np.column_stack([midpoint, end, ab])[is_split])
        new_parents.append(parents[is_cut][is_split])
    return np.concatenate(new_faces), np.concatenate(new_parents)
