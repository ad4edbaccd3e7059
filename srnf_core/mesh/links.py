"""Links that join the separate parts of a mesh where they come closest."""

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.topology import components, members, unique_edges
from ..support.types import Floats, Ints

_SAMPLES = 5000
_LINKED_SHARE = 0.3  # of a part's samples, at most
_SLACK = 0.04  # how much longer than a part's shortest link the others may be, of the part's size


def part_links(points: Floats, parts: Ints) -> Ints:
    """(k, 2) vertex pairs that leave the mesh in one piece."""
    links = [np.empty((0, 2), np.int64)]
    if parts.max() == 0:
        return links[0]
    stride = max(1, len(points) // _SAMPLES)
    samples = np.concatenate([part[:: max(1, min(stride, len(part) // 12))] for part in members(parts)])
    points, group = points[samples], parts[samples]
    size = np.array([np.linalg.norm(points[part].std(axis=0)) for part in members(group)])[group]
    # Borůvka's rounds: every group but the largest reaches for its nearest neighbour.
    while group.max() > 0:
        *smaller, largest = sorted(members(group), key=len)
        distance, nearest = _nearest_in_another_group(points, group, but=group[largest[0]])
        chosen = []
        for own in smaller:
            own = own[np.argsort(distance[own], kind="stable")][: max(3, int(_LINKED_SHARE * len(own)))]
            chosen.append(own[distance[own] <= 1.5 * distance[own[0]] + 4 * _SLACK * size[own]])
        start = np.concatenate(chosen)
        pairs = np.column_stack([start, nearest[start]])
        links.append(samples[pairs])
        group = components(group[pairs], group.max() + 1)[group]
    return unique_edges(np.concatenate(links))


def contacts(points: Floats, parts: Ints, reach: float) -> Ints:
    """(k, 2): each vertex that lies within `reach` of another part, with its nearest vertex there."""
    distance, nearest = _nearest_in_another_group(points, parts, reach)
    touching = np.flatnonzero(np.isfinite(distance))
    return unique_edges(np.column_stack([touching, nearest[touching]]))


def walls(points: Floats, neighbour: int, reach: float) -> Ints:
    """(k, 2): each vertex with its `neighbour`-th nearest, if within `reach`. That ties the walls of thick cloth."""
    count = len(points)
    near = cKDTree(points).query(points, [min(neighbour, count)], distance_upper_bound=reach)[1][:, 0]
    return np.column_stack([np.arange(count), near])[near < count]


def _nearest_in_another_group(points: Floats, group: Ints, reach: float = np.inf, but: int = -1) -> tuple[Floats, Ints]:
    """Two groups differ in some bit of their numbers, so one search a bit and side finds them all.

    Nothing is sought for the points of the group `but`.
    """
    distance, nearest = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    for bit in range(int(group.max()).bit_length()):
        side = (group >> bit) & 1
        for own, others in ((side == 0, side == 1), (side == 1, side == 0)):
            own &= group != but
            if not own.any():
                continue
            found, index = cKDTree(points[others], balanced_tree=False).query(points[own], distance_upper_bound=reach)
            better = found < distance[own]
            at = np.flatnonzero(own)[better]
            distance[at], nearest[at] = found[better], np.flatnonzero(others)[index[better]]
    return distance, nearest
