"""Links that join the separate parts of a mesh where they come closest."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.topology import components, indices_by_label, unique_edges
from ..support.types import Floats, Ints

_SAMPLE_COUNT = 5000  # vertices of the whole mesh, roughly
_MIN_PART_SAMPLES = 12  # vertices
_MIN_CANDIDATES = 3  # samples of a group that may get a link
_MAX_LINKED_SHARE = 0.3  # of a group's samples
# A group's links may be as long as the sum of these two.
_LENGTH_FACTOR = 1.5  # of its shortest link
_LENGTH_SLACK = 0.16  # of the part's size


def part_links(points: Floats, parts: Ints) -> Ints:
    """Find links that join all parts into one.

    Parameters
    ----------
    points : (n, 3) positions.
    parts : (n,) label of each vertex's part.

    Returns
    -------
    links : (k, 2) vertex indices.
    """
    if parts.max() == 0:
        return np.empty((0, 2), np.int64)
    samples = _sample_parts(parts)
    points = points[samples]
    groups = parts[samples]
    part_sizes = np.array([np.linalg.norm(points[part].std(axis=0)) for part in indices_by_label(groups)])
    slack = _LENGTH_SLACK * part_sizes[groups]
    links = []
    # Borůvka's rounds: every group but the largest reaches for its nearest neighbour.
    while groups.max() > 0:
        *smaller_groups, largest_group = sorted(indices_by_label(groups), key=len)
        distances, nearest = _nearest_in_another_group(points, groups, skipped_group=groups[largest_group[0]])
        starts = np.concatenate([_choose_link_starts(group, distances, slack) for group in smaller_groups])
        pairs = np.column_stack([starts, nearest[starts]])
        links.append(samples[pairs])
        groups = components(groups[pairs], groups.max() + 1)[groups]
    return unique_edges(np.concatenate(links))


def _sample_parts(parts: Ints) -> Ints:
    """Return vertex indices at an even stride, which is shorter on small parts."""
    mesh_stride = len(parts) // _SAMPLE_COUNT
    samples = []
    for part in indices_by_label(parts):
        stride = max(1, min(mesh_stride, len(part) // _MIN_PART_SAMPLES))
        samples.append(part[::stride])
    return np.concatenate(samples)


def _choose_link_starts(group: Ints, distances: Floats, slack: Floats) -> Ints:
    """Return the samples of a group that are about as near to another group as its nearest one."""
    candidate_count = max(_MIN_CANDIDATES, int(_MAX_LINKED_SHARE * len(group)))
    candidates = group[np.argsort(distances[group], kind="stable")][:candidate_count]
    shortest = distances[candidates[0]]
    return candidates[distances[candidates] <= _LENGTH_FACTOR * shortest + slack[candidates]]


def contacts(points: Floats, parts: Ints, max_distance: float) -> Ints:
    """Pair each vertex that lies close to another part with its nearest vertex there.

    Parameters
    ----------
    points : (n, 3) positions.
    parts : (n,) label of each vertex's part.
    max_distance : how close, in the points' units.

    Returns
    -------
    pairs : (k, 2) vertex indices.
    """
    distances, nearest = _nearest_in_another_group(points, parts, max_distance)
    touching = np.flatnonzero(np.isfinite(distances))
    return unique_edges(np.column_stack([touching, nearest[touching]]))


def wall_links(points: Floats, rank: int, max_distance: float) -> Ints:
    """Pair each vertex with one of its nearest, which ties the two walls of thick cloth.

    Parameters
    ----------
    points : (n, 3) positions.
    rank : which of the nearest is taken, where the first is the vertex itself.
    max_distance : the longest pair to keep, in the points' units.

    Returns
    -------
    pairs : (k, 2) vertex indices.
    """
    count = len(points)
    neighbours = cKDTree(points).query(points, [min(rank, count)], distance_upper_bound=max_distance)[1][:, 0]
    return np.column_stack([np.arange(count), neighbours])[neighbours < count]


def _nearest_in_another_group(
    points: Floats, groups: Ints, max_distance: float = np.inf, skipped_group: int = -1
) -> tuple[Floats, Ints]:
    """Return the distance and index of each point's nearest in another group. The skipped group's seek none.

    Two groups differ in some bit of their labels, so one search for each bit and side finds them all.
    """
    best_distances = np.full(len(points), np.inf)
    nearest = np.zeros(len(points), np.int64)
    for bit in range(int(groups.max()).bit_length()):
        sides = (groups >> bit) & 1
        for side in (0, 1):
            queries = np.flatnonzero((sides == side) & (groups != skipped_group))
            if not len(queries):
                continue
            candidates = np.flatnonzero(sides != side)
            tree = cKDTree(points[candidates], balanced_tree=False)
            distances, indices = tree.query(points[queries], distance_upper_bound=max_distance)
            is_nearer = distances < best_distances[queries]
            best_distances[queries[is_nearer]] = distances[is_nearer]
            nearest[queries[is_nearer]] = candidates[indices[is_nearer]]
    return best_distances, nearest
