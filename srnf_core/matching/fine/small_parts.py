"""Eyes, teeth and buttons: small parts that are matched after the body, and never mislead it."""

from collections.abc import Iterator

import numpy as np

from ...geometry.closest_points import Projector, SurfacePoints
from ...geometry.measures import lengths, mean_point, vertex_normals
from ...geometry.topology import indices_by_label
from ...mesh.followers import Followers
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints

_PAIRING_DISTANCE = 0.07  # length within which two small parts can pair
_MOST_PAIRS = 250_000  # past this, as with hair cards, parts are not paired
_SKIN_NORMAL_WEIGHT = 0.01  # of the body's size
_PART_NORMAL_WEIGHT = 0.1  # of a part's size
_HUGGING = 0.7  # mean cosine to the skin from which a sheet lies on it
_UNLIKE = 1.2  # difference of two parts' spreads, over the smaller, at which they cannot pair
_PAIRING_ROUNDS = 4
_STAYING_WEIGHT = 0.1  # of a part's own position against its neighbours' shifts


def match_accessories(
    source: Surface, in_source_body: Flags, target: Surface, in_target_body: Flags, body_match: SurfacePoints
) -> tuple[SurfacePoints, Flags]:
    """Extend the match of a body to its accessories.

    A part goes to a like part in the same place. Failing that it lies on the target's body: a sheet
    that hugs the skin then counts as matched, and anything else as unmatched.

    Parameters
    ----------
    source, target : the whole surfaces, of n and m vertices.
    in_source_body, in_target_body : (n,) and (m,) flags for the vertices of their bodies.
    body_match : a point on the target for each vertex of the source's body.

    Returns
    -------
    points : a point on the target for each of the n vertices.
    unmatched : (n,) flags for those that found no counterpart.
    """
    count = len(source.vertices)
    unmatched = np.zeros(count, bool)
    if in_source_body.all():
        return body_match, unmatched
    corners = np.empty((count, 3), np.int64)
    weights = np.empty((count, 3))
    corners[in_source_body], weights[in_source_body] = body_match
    body = source.subset(in_source_body)
    mapped_body = body_match.sample(target.vertices)
    accessory = np.flatnonzero(~in_source_body)
    size = np.sqrt(target.mass[in_target_body].sum())

    # At first, each vertex goes where the skin beneath it goes.
    beneath = Projector(body.vertices, body.faces)(source.vertices[accessory])
    skin_faces = target.faces[in_target_body[target.faces[:, 0]]]
    projector = Projector(target.vertices, skin_faces, normal_weight=_SKIN_NORMAL_WEIGHT * size)
    mapped_normals = body_match.sample(vertex_normals(target.vertices, target.faces))
    corners[accessory], weights[accessory] = projector(beneath.sample(mapped_body), beneath.sample(mapped_normals))

    normals = vertex_normals(source.vertices, source.faces)
    cosines = np.zeros(count)
    cosines[accessory] = np.einsum("ij,ij->i", normals[accessory], beneath.sample(normals[in_source_body]))
    stands_off = np.bincount(source.parts, cosines * source.mass) < _HUGGING * np.bincount(source.parts, source.mass)
    unmatched[accessory] = stands_off[source.parts[accessory]]

    source_parts = _accessories(source, in_source_body)
    target_parts = _accessories(target, in_target_body)
    if 0 < len(source_parts) * len(target_parts) <= _MOST_PAIRS:
        followers = Followers(source.vertices[accessory], source.parts[accessory], body.vertices, body.mass)
        carried = source.vertices.copy()
        carried[accessory] = followers.carry(mapped_body, resize=True)
        for part, points in _match_like_parts(source, carried, source_parts, target, target_parts, size):
            corners[part], weights[part] = points
            unmatched[part] = False
    return SurfacePoints(corners, weights), unmatched


def _accessories(surface: Surface, in_body: Flags) -> list[Ints]:
    return [part for part in indices_by_label(surface.parts) if not in_body[part[0]]]


def _match_like_parts(
    source: Surface, carried: Floats, source_parts: list[Ints], target: Surface, target_parts: list[Ints], size: float
) -> Iterator[tuple[Ints, SurfacePoints]]:
    """Each part that has a partner, with its points on that. `carried` are the source's vertices on the target."""
    normals = vertex_normals(carried, source.faces)
    source_centres, source_spreads = _ellipsoids(carried, source.mass, source_parts)
    target_centres, target_spreads = _ellipsoids(target.vertices, target.mass, target_parts)
    pairs = _pair_parts(source_centres / size, source_spreads / size, target_centres / size, target_spreads / size)
    for number, partner in pairs:
        part = source_parts[number]
        radius = float(lengths(target_spreads[partner]))
        offsets = (carried[part] - source_centres[number]) * radius / lengths(source_spreads[number])
        label = target.parts[target_parts[partner][0]]
        used, faces = np.unique(target.faces[target.parts[target.faces[:, 0]] == label], return_inverse=True)
        projector = Projector(target.vertices[used], faces.reshape(-1, 3), normal_weight=_PART_NORMAL_WEIGHT * radius)
        yield part, projector(offsets + target_centres[partner], normals[part]).renumbered(used)


def _ellipsoids(points: Floats, mass: Floats, parts: list[Ints]) -> tuple[Floats, Floats]:
    """Each part's centre, and its standard deviations along its principal axes, both as (k, 3)."""
    centres = np.empty((len(parts), 3))
    spreads = np.empty((len(parts), 3))
    for number, part in enumerate(parts):
        centres[number] = mean_point(points[part], mass[part])
        offsets = points[part] - centres[number]
        variances = np.linalg.eigvalsh((offsets.T * mass[part]) @ offsets / mass[part].sum())
        spreads[number] = np.sqrt(np.abs(variances) + 1e-30)
    return centres, spreads


def _pair_parts(
    source_centres: Floats, source_spreads: Floats, target_centres: Floats, target_spreads: Floats
) -> list[tuple[int, int]]:
    """Assign parts of like shape in like places. Neighbours share their error of position, as a row of teeth does."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    smaller_radii = np.minimum(lengths(source_spreads)[:, None], lengths(target_spreads))
    shape_costs = (lengths(source_spreads[:, None] - target_spreads) / smaller_radii / _UNLIKE) ** 2
    centres = source_centres.copy()
    for _ in range(_PAIRING_ROUNDS):
        costs = (lengths(centres[:, None] - target_centres) / _PAIRING_DISTANCE) ** 2 + shape_costs
        rows, columns = linear_sum_assignment(np.minimum(costs, 1))
        is_paired = costs[rows, columns] < 1
        rows = rows[is_paired]
        columns = columns[is_paired]
        nearness = np.exp(-((lengths(centres[:, None] - centres[rows]) / _PAIRING_DISTANCE) ** 2))
        shifts = target_centres[columns] - centres[rows]
        centres += nearness @ shifts / (nearness.sum(axis=1, keepdims=True) + _STAYING_WEIGHT)
    return list(zip(rows.tolist(), columns.tolist(), strict=True))
