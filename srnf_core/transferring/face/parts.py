"""What a face cannot do, and the parts around it that no expression moves."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ...character.face.finding import Face
from ...character.face.network import CHIN, EYES, LIPS, MOUTH
from ...geometry.measures import lengths
from ...geometry.topology import graph, half_edges, members, unique_edges
from ...mesh.surface import Surface
from ...support.types import Flags, Floats

# Lengths are in spans of the face.
_NECK = 1.0, 1.7  # below the chin: where an expression begins to fade, and where it is gone
_ON_THE_FACE = np.array([1.25, 1.5])  # half the width and the height of what brows, lashes and a beard lie on
_CLEAR = 0.07  # a lens stands this far off the skin, and a lash does not
_ACROSS_THE_EYES, _BRIDGE = 0.35, 0.12  # half the height of the band that glasses lie in, and half their bridge
_LIP = 0.12  # above and below the mouth: sealed lips are joined within a few times this
_AROUND, _MUZZLE = 0.14, 0.42  # the margin of an eye or a mouth; and the skin above and below sealed lips that gives
_PARTED, _BLINKS = 0.1, 0.5  # by which an open mouth parts the lips; and the share of the opening that a lid travels


def freedom(face: Face, surface: Surface, inside: Flags) -> Floats:
    """For each vertex, from 0 to 1. Glasses, hair, hats and all below the neck have none. Parts `inside` do."""
    points, marks = face.local(surface.vertices), face.local(face.points)
    free = np.interp(marks[CHIN, 1] - points[:, 1], _NECK, (1, 0))
    on_the_face = (lengths(points[:, :2] / _ON_THE_FACE) < 1) & (points[:, 2] > -_ON_THE_FACE[1])
    skin = cKDTree(points[face.skin & (lengths(points) < 3)])
    for number, part in enumerate(members(surface.parts)):
        if face.skin[part[0]] or inside[number]:
            continue
        own, mass = points[part], surface.mass[part]
        if mass @ on_the_face[part] < mass.sum() / 2:
            free[part] = 0
        elif (level := np.abs(own[:, 1] - marks[EYES, 1].mean()) < _ACROSS_THE_EYES).any():
            crosses = own[:, 0].min() < -2 * _BRIDGE and own[:, 0].max() > 2 * _BRIDGE and mass @ level > mass.sum() / 3
            free[part] *= not (crosses or skin.query(own)[0].min() > _CLEAR)
    return free


def _nearest_skin(face: Face, surface: Surface, spots: Floats) -> list[int]:
    skin = np.flatnonzero(face.skin)
    return skin[lengths(surface.vertices[skin, None] - spots).argmin(axis=0)].tolist()


def _lips(face: Face, surface: Surface) -> list[int]:
    return _nearest_skin(face, surface, face.points[MOUTH] + np.outer([_LIP, -_LIP], face.span * face.axes[1]))


def is_sealed(face: Face, surface: Surface) -> bool:
    """Whether the way over the skin from one lip to the other goes straight across the mouth."""
    near = face.skin & (lengths(surface.vertices - face.points[MOUTH]) < face.span)
    edges = unique_edges(half_edges(surface.faces[near[surface.faces].any(axis=1)]))
    spans, (upper, lower) = lengths(np.subtract(*surface.vertices[edges.T])) + 1e-12 * face.span, _lips(face, surface)
    way = csgraph.dijkstra(graph(edges, len(near), spans), indices=upper)[lower]
    return bool(way <= 2 * lengths(surface.vertices[upper] - surface.vertices[lower]))


def needs(face: Face, surface: Surface, poses: Sequence[Floats]) -> tuple[bool, bool]:
    """Whether any of these poses of the user's mesh parts the lips, and whether any shuts an eye."""
    spots = _lips(face, surface) + _nearest_skin(face, surface, face.points[EYES[:, 1]])
    rises = (np.array([pose[surface.originals[spots]] for pose in poses]) - surface.vertices[spots]) @ face.axes[1]
    opening = lengths(face.points[EYES[:, 1]] - face.points[EYES[:, 3]])
    return bool((rises[:, 0] - rises[:, 1] > _PARTED * face.span).any()), bool(
        (-rises[:, 2:] > _BLINKS * opening).any()
    )


class Stilled:
    """Sealed lips go together, and painted eyes go with the skin around them. Both would otherwise be torn."""

    def __init__(self, face: Face, surface: Surface, *, lips: bool, eyes: bool) -> None:
        points, marks = face.local(surface.vertices), face.local(face.points)
        front, freed = face.skin & (points[:, 2] > -_ON_THE_FACE[1] / 2), np.zeros(len(points), bool)
        for eye in marks[EYES] if eyes else ():
            freed |= front & (lengths((points - eye.mean(axis=0))[:, :2] / (np.ptp(eye, axis=0)[:2] / 2 + _AROUND)) < 1)
        self._seam, self._sides = np.empty(0, int), np.empty((2, 0), int)
        if lips:
            across, up = points[:, 0] - marks[MOUTH, 0], points[:, 1] - marks[MOUTH, 1]
            mouth = front & (np.hypot(across / (np.ptp(marks[LIPS, 0]) / 2 + _AROUND), up / _MUZZLE) < 1)
            self._seam, skin = np.flatnonzero(mouth & (np.abs(up) < _LIP)), np.flatnonzero(front)
            spots = (
                points[self._seam] * [1, 0, 1]
                + np.outer(marks[MOUTH, 1] + np.array([1.5, -1.5]) * _LIP, [0, 1, 0])[:, None]
            )
            self._sides, freed = skin[cKDTree(points[skin]).query(spots)[1]], freed | mouth
            freed[self._seam] = False
        self._fill = surface.filling(~freed, linked=False)

    def __call__(self, moves: Floats) -> Floats:
        moves[self._seam] = moves[self._sides].mean(axis=0)
        return self._fill(moves)
