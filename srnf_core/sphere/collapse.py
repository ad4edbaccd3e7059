"""A closed mesh decimated to a tetrahedron by half-edge collapses, many at a time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..geometry.measures import lengths
from ..geometry.topology import argmin_by_group, edge_keys, half_edges
from ..support.types import Flags, Floats, Ints

_CHEAP_QUANTILE = 0.6  # of the vertices' cheapest collapses: dearer ones wait for a later layer
_LUBY_PASSES = 3


class Layer(NamedTuple):
    """One level of a progressive mesh, and the collapses that lead from it to the next coarser one.

    Attributes
    ----------
    vertices : (n,) indices into the full mesh. The other fields use the layer's own numbering.
    faces : (m, 3) triangles.
    removed, targets : (r,) the vertices that the next layer lacks, and the neighbour that each collapses onto.
    mass : (n,) vertex areas, which include those of all vertices removed before.
    """

    vertices: Ints
    faces: Ints
    removed: Ints
    targets: Ints
    mass: Floats


def independent_set(edges: Ints, eligible: Flags, rank: Ints) -> Flags:
    """Choose vertices of which no two are neighbours, by a few passes of Luby's algorithm.

    Parameters
    ----------
    edges : (e, 2) directed edges, with each one in both directions.
    eligible : (n,) the vertices that may be chosen.
    rank : (n,) distinct priorities. Of two neighbours, the lower wins.

    Returns
    -------
    (n,) true for the chosen vertices.
    """
    chosen = np.zeros_like(eligible)
    undecided = eligible.copy()
    for _ in range(_LUBY_PASSES):
        edges = edges[undecided[edges[:, 0]] & undecided[edges[:, 1]]]
        starts, ends = edges.T
        winners = undecided.copy()
        winners[starts[rank[starts] > rank[ends]]] = False
        chosen |= winners
        undecided &= ~winners
        undecided[starts[winners[ends]]] = False
    return chosen


def collapse_layers(points: Floats, faces: Ints, mass: Floats) -> list[Layer]:
    """Build a progressive mesh.

    Parameters
    ----------
    points : (n, 3) vertex positions.
    faces : (m, 3) triangles of a closed manifold of genus 0.
    mass : (n,) vertex areas, in the square of the points' unit. Light vertices go first.

    Returns
    -------
    The layers, from the full mesh to the tetrahedron.
    """
    vertices = np.arange(len(points))
    layers = []
    random = np.random.default_rng(0)
    while len(vertices) > 4:
        count = len(vertices)
        edges = half_edges(faces)
        adjacency = sparse.csr_matrix((np.ones(len(edges), np.int32), tuple(edges.T)), (count, count))
        removed, targets = _choose_collapses(points[vertices], mass, edges, adjacency, random.permutation(count))
        layers.append(Layer(vertices, faces, removed, targets, mass))

        kept = np.ones(count, bool)
        kept[removed] = False
        new_index = np.cumsum(kept) - 1
        new_index[removed] = new_index[targets]
        faces = new_index[faces]
        has_three_corners = (faces != faces[:, [1, 2, 0]]).all(axis=1)
        faces = faces[has_three_corners]
        vertices = vertices[kept]

        valence = np.diff(adjacency.indptr)
        mass_per_neighbour = np.where(kept, 0.0, mass / valence)
        mass = (mass + adjacency @ mass_per_neighbour)[kept]
    no_vertices = vertices[:0]
    layers.append(Layer(vertices, faces, no_vertices, no_vertices, mass))
    return layers


def _choose_collapses(
    points: Floats, mass: Floats, edges: Ints, adjacency: sparse.csr_matrix, rank: Ints
) -> tuple[Ints, Ints]:
    """Return the vertices of cheap collapses that can all be made at once, and their targets."""
    count = len(points)
    valence = np.diff(adjacency.indptr)

    # The link condition: an edge may go only if its ends share just the two neighbours beside it.
    common_neighbours = (adjacency @ adjacency).multiply(adjacency).tocoo()
    is_collapsible = common_neighbours.data == 2
    starts = common_neighbours.row[is_collapsible].astype(np.int64)
    ends = common_neighbours.col[is_collapsible].astype(np.int64)

    cost = (lengths(points[starts] - points[ends]) ** 2 + mass[starts]) * (valence[starts] + valence[ends])
    cheapest = argmin_by_group(starts, cost)
    cheapest = cheapest[cost[cheapest] <= np.quantile(cost[cheapest], _CHEAP_QUANTILE)]
    target = np.full(count, -1)
    target[starts[cheapest]] = ends[cheapest]
    chosen = independent_set(edges, target >= 0, rank)

    # Two collapses must not both create the same new edge.
    spokes = edges[chosen[edges[:, 0]]]
    moved_spokes = np.column_stack([target[spokes[:, 0]], spokes[:, 1]])
    is_absent = np.asarray(adjacency[moved_spokes[:, 0], moved_spokes[:, 1]]).ravel() == 0
    is_new = (moved_spokes[:, 0] != moved_spokes[:, 1]) & is_absent
    keys = edge_keys(moved_spokes[is_new])
    creators = spokes[is_new, 0]
    order = np.lexsort((creators, keys))
    is_repeat = np.diff(keys[order]) == 0
    chosen[creators[order[1:]][is_repeat]] = False

    removed = np.flatnonzero(chosen)[: count - 4]
    return removed, target[removed]
