"""A closed mesh taken down to a tetrahedron, many edges at a time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..geometry.measures import lengths
from ..geometry.topology import best_in_groups, edge_keys, half_edges
from ..support.types import Flags, Floats, Ints


class Layer(NamedTuple):
    """A mesh on some of the vertices, and the collapses that lead from it to the next."""

    vertices: Ints
    faces: Ints  # in the layer's own numbering, as are the next two
    removed: Ints
    onto: Ints
    mass: Floats  # includes that of all vertices removed before


def independent(edges: Ints, wanted: Flags, rank: Ints | Floats, passes: int = 3) -> Flags:
    """Wanted vertices of which no two are neighbours, low ranks first. `edges` run both ways."""
    chosen, wanted = np.zeros_like(wanted), wanted.copy()
    for _ in range(passes):
        edges = edges[wanted[edges[:, 0]] & wanted[edges[:, 1]]]
        winners = wanted.copy()
        winners[edges[rank[edges[:, 0]] > rank[edges[:, 1]], 0]] = False
        chosen |= winners
        wanted &= ~winners
        wanted[edges[winners[edges[:, 1]], 0]] = False
    return chosen


def collapse_layers(points: Floats, faces: Ints, mass: Floats) -> list[Layer]:
    """From the whole mesh to the tetrahedron."""
    vertices, layers = np.arange(len(points)), []
    random = np.random.default_rng(0)
    while len(vertices) > 4:
        count, edges = len(vertices), half_edges(faces)
        adjacency = sparse.csr_matrix((np.ones(len(edges), np.int32), tuple(edges.T)), (count, count))
        removed, onto = _choose(points[vertices], mass, edges, adjacency, random.permutation(count))
        layers.append(Layer(vertices, faces, removed, onto, mass))
        kept, share = np.ones(count, bool), np.zeros(count)
        kept[removed], share[removed] = False, (mass / np.diff(adjacency.indptr))[removed]
        number = np.cumsum(kept) - 1
        number[removed] = number[onto]
        faces = number[faces]
        faces = faces[(faces != faces[:, [1, 2, 0]]).all(axis=1)]
        vertices, mass = vertices[kept], (mass + adjacency @ share)[kept]
    return [*layers, Layer(vertices, faces, vertices[:0], vertices[:0], mass)]


def _choose(points: Floats, mass: Floats, edges: Ints, adjacency: sparse.csr_matrix, rank: Ints) -> tuple[Ints, Ints]:
    count, valence = len(points), np.diff(adjacency.indptr)
    # An edge may go only if its ends share just the two neighbours beside it.
    shared = (adjacency @ adjacency).multiply(adjacency).tocoo()
    start, end = shared.row[shared.data == 2].astype(np.int64), shared.col[shared.data == 2].astype(np.int64)
    cost = (lengths(points[start] - points[end]) ** 2 + mass[start]) * (valence[start] + valence[end])
    best = best_in_groups(start, cost)
    best = best[cost[best] <= np.quantile(cost[best], 0.6)]
    partner = np.full(count, -1)
    partner[start[best]] = end[best]
    chosen = independent(edges, partner >= 0, rank)
    # Two collapses must not both draw the same new edge.
    spokes = edges[chosen[edges[:, 0]]]
    drawn = np.column_stack([partner[spokes[:, 0]], spokes[:, 1]])
    new = (drawn[:, 0] != drawn[:, 1]) & (np.asarray(adjacency[drawn[:, 0], drawn[:, 1]]).ravel() == 0)
    keys, owners = edge_keys(drawn[new]), spokes[new, 0]
    order = np.lexsort((owners, keys))
    chosen[owners[order[1:]][np.diff(keys[order]) == 0]] = False
    removed = np.flatnonzero(chosen)[: count - 4]
    return removed, partner[removed]
