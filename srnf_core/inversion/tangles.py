"""Joints that are crumpled at one end of a path, as the root of a limb is that twists by half a turn."""

import numpy as np

from ..geometry.laplacian import Harmonic, graph_laplacian
from ..geometry.measures import cross, dot, magnitude
from ..geometry.topology import components
from ..mesh.surface import Surface
from ..support.types import Floats
from .srnf_map import Tangents

_TANGLED = 4.0  # radians between the turns of two neighbours
_LATE = 6  # the power of the time by which the crumple comes in


class Tangles:
    """Their faces spin every way, which would wring the joint out half-way.

    They take a smooth blend of the turns around them instead, and their own turns only near the crumpled end.
    """

    def __init__(self, surface: Surface, rotations: Floats, start: Tangents, end: Tangents) -> None:
        pairs, count, wild = surface.neighbours, rotations.shape[1], np.zeros(len(surface.vertices), bool)
        torn = magnitude(rotations.take(pairs[:, 0], axis=1) - rotations.take(pairs[:, 1], axis=1)) > _TANGLED
        wild[surface.faces[pairs[torn]]] = True
        wild[surface.faces[wild[surface.faces].any(axis=1)]] = True
        free = wild[surface.faces].sum(axis=1) > 1
        self._faces = np.flatnonzero(free)
        if not len(self._faces):
            return
        blended = Harmonic(graph_laplacian(pairs[free[pairs].any(axis=1)], count), ~free)(rotations.T.astype(float))
        self._spin = rotations[:, free] - blended[free].T
        inner = np.searchsorted(self._faces, pairs[free[pairs].all(axis=1)])
        joint = components(inner, len(self._faces))
        normals = [cross(along[:, free], across[:, free]) for along, across in (start, end)]
        before, after = (dot(*(own / magnitude(own)).T[inner].transpose(1, 2, 0)) for own in normals)
        self._crumples = (np.bincount(joint[inner[:, 0]], before - after, joint.max() + 1) > 0)[joint]

    def smooth(self, rotations: Floats, time: float) -> None:
        """Changes the rotation vectors of that time."""
        if len(self._faces) and 0 < time < 1:
            share = np.where(self._crumples, time**_LATE, 1 - (1 - time) ** _LATE)
            rotations[:, self._faces] += (share - time) * self._spin
