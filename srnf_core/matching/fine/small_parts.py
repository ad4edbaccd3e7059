"""Eyes, teeth and buttons: small parts that are matched after the body, and never mislead it."""

import numpy as np

from ...geometry.closest_points import FacePoints, Projector
from ...geometry.measures import lengths, mean_point, vertex_normals
from ...geometry.topology import members
from ...mesh.followers import Followers
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints

_PARTNER_REACH = 0.07  # length within which two small parts can pair
_MOST_PAIRS = 250_000  # past this, as with hair cards, parts are not paired
_SKIN_NORMAL, _PART_NORMAL = 0.01, 0.1  # weights, of the body's size and of a part's
_HUGGING = 0.7  # mean cosine to the skin from which a sheet lies on it
_UNLIKE = 1.2  # difference of two parts' spreads, over the smaller, at which they cannot pair
_PAIRING_ROUNDS, _ALONE = 4, 0.1  # rounds; and the weight of a part's own place against its neighbours' shifts


def match_accessories(
    own: Surface, in_body: Flags, other: Surface, in_other_body: Flags, body_match: FacePoints
) -> tuple[FacePoints, Flags]:
    """The match of all of `own` on `other`, given its body's, and which vertices found no counterpart.

    A part goes to a like part in the same place. Failing that it lies on the other's body: a sheet
    that hugs the skin then counts as matched, and anything else as unmatched.
    """
    unmatched = np.zeros(len(own.vertices), bool)
    if in_body.all():
        return body_match, unmatched
    match = FacePoints.at_vertices(np.zeros(len(in_body), np.int64))
    match.corners[in_body], match.weights[in_body] = body_match
    body, extra, mapped = own.subset(in_body), np.flatnonzero(~in_body), body_match.sample(other.vertices)
    normals, other_normals = (vertex_normals(surface.vertices, surface.faces) for surface in (own, other))
    size = np.sqrt(other.mass[in_other_body].sum())

    under = Projector(body.vertices, body.faces)(own.vertices[extra])
    skin = Projector(other.vertices, other.faces[in_other_body[other.faces[:, 0]]], normal_weight=_SKIN_NORMAL * size)
    match.corners[extra], match.weights[extra] = skin(
        under.sample(mapped), under.sample(body_match.sample(other_normals))
    )
    hugging = np.zeros(len(in_body))
    hugging[extra] = np.einsum("ij,ij->i", normals[extra], under.sample(normals[in_body])) * own.mass[extra]
    unmatched[extra] = (np.bincount(own.parts, hugging) < _HUGGING * np.bincount(own.parts, own.mass))[own.parts[extra]]

    carried = own.vertices.copy()
    carried[extra] = Followers(own.vertices[extra], own.parts[extra], body.vertices, body.mass).carry(
        mapped, resize=True
    )
    parts, other_parts = _accessories(own, in_body), _accessories(other, in_other_body)
    if 0 < len(parts) * len(other_parts) <= _MOST_PAIRS:
        normals = vertex_normals(carried, own.faces)
        here, there = _bulk(carried, own.mass, parts), _bulk(other.vertices, other.mass, other_parts)
        for first, second in _paired(here / size, there / size):
            part, spread = parts[first], float(lengths(there[second, 3:]))
            laid = (carried[part] - here[first, :3]) * spread / lengths(here[first, 3:]) + there[second, :3]
            faces = other.faces[other.parts[other.faces[:, 0]] == other.parts[other_parts[second][0]]]
            used, faces = np.unique(faces, return_inverse=True)
            projector = Projector(other.vertices[used], faces.reshape(-1, 3), normal_weight=_PART_NORMAL * spread)
            match.corners[part], match.weights[part] = projector(laid, normals[part]).renumbered(used)
            unmatched[part] = False
    return match, unmatched


def _accessories(surface: Surface, in_body: Flags) -> list[Ints]:
    return [part for part in members(surface.parts) if not in_body[part[0]]]


def _bulk(points: Floats, mass: Floats, parts: list[Ints]) -> Floats:
    """(k, 6): each part's centre, and its spread along its own three axes."""
    rows = []
    for part in parts:
        centre = mean_point(points[part], mass[part])
        offsets = points[part] - centre
        variances = np.linalg.eigvalsh((offsets.T * mass[part]) @ offsets / mass[part].sum())
        rows.append([*centre, *np.sqrt(np.abs(variances) + 1e-30)])
    return np.array(rows)


def _paired(here: Floats, there: Floats) -> list[tuple[int, int]]:
    """Parts of like bulk in like places. Neighbours share their error of place, as a row of teeth does."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    spread, other_spread = lengths(here[:, 3:])[:, None], lengths(there[:, 3:])
    unlike = lengths(here[:, None, 3:] - there[:, 3:]) / np.minimum(spread, other_spread)
    places = here[:, :3].copy()
    for _ in range(_PAIRING_ROUNDS):
        apart = lengths(places[:, None] - there[:, :3]) / _PARTNER_REACH
        first, second = linear_sum_assignment(np.minimum(apart**2 + (unlike / _UNLIKE) ** 2, 1))
        good = apart[first, second] ** 2 + (unlike[first, second] / _UNLIKE) ** 2 < 1
        first, second = first[good], second[good]
        near = np.exp(-((lengths(places[:, None] - places[first]) / _PARTNER_REACH) ** 2))
        places += near @ (there[second, :3] - places[first]) / (near.sum(axis=1, keepdims=True) + _ALONE)
    return list(zip(first.tolist(), second.tolist(), strict=True))
