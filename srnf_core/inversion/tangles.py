"""Joints that are crumpled at one end of a path, as the root of a limb is that twists by 180°."""

import numpy as np

from ..geometry.laplacian import HarmonicInterpolator, graph_laplacian
from ..geometry.measures import cross, dot, magnitude
from ..geometry.topology import components
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints
from .srnf_map import Tangents

_MAX_ROTATION_JUMP = 4.0  # radians between the rotation vectors of two neighbours
_EASING_POWER = 6  # of the time, by which the crumple comes in


class Tangles:
    """The faces of crumpled joints, which spin in all directions and would wring the joint out half-way.

    They take a smooth blend of the rotations around them instead, and their own only near the crumpled end.

    Parameters
    ----------
    surface : the faces and their neighbours.
    rotations : (3, m) rotation vectors from the start to the end, in radians.
    start, end : two (3, m) tangent fields each.
    """

    def __init__(self, surface: Surface, rotations: Floats, start: Tangents, end: Tangents) -> None:
        tangled = _find_tangled_faces(surface, rotations)
        self._faces = np.flatnonzero(tangled)
        if not len(self._faces):
            return
        pairs = surface.neighbours
        laplacian = graph_laplacian(pairs[tangled[pairs].any(axis=1)], rotations.shape[1])
        blended = HarmonicInterpolator(laplacian, ~tangled)(rotations.T.astype(float))
        self._excess_rotations = rotations[:, tangled] - blended[tangled].T

        # A joint is crumpled at the end at which its neighbouring normals agree less.
        inner_pairs = np.searchsorted(self._faces, pairs[tangled[pairs].all(axis=1)])
        joint = components(inner_pairs, len(self._faces))
        flatness_lost = _normal_cosines(start, tangled, inner_pairs) - _normal_cosines(end, tangled, inner_pairs)
        joint_flatness_lost = np.bincount(joint[inner_pairs[:, 0]], flatness_lost, joint.max() + 1)
        self._crumpled_at_end = (joint_flatness_lost > 0)[joint]

    def smooth(self, rotations: Floats, times: Floats) -> None:
        """Change the (3, m) rotation vectors at one time or (m,) times in place. Outside 0 to 1 they stay."""
        if len(self._faces):
            time = np.broadcast_to(times, rotations.shape[1])[self._faces].clip(0, 1)
            eased_time = np.where(self._crumpled_at_end, time**_EASING_POWER, 1 - (1 - time) ** _EASING_POWER)
            rotations[:, self._faces] += (eased_time - time) * self._excess_rotations


def _find_tangled_faces(surface: Surface, rotations: Floats) -> Flags:
    """Flag the faces whose rotation jumps from a neighbour's, and a margin around them."""
    pairs = surface.neighbours
    jumps = magnitude(rotations.take(pairs[:, 0], axis=1) - rotations.take(pairs[:, 1], axis=1))
    near_jump = np.zeros(len(surface.vertices), bool)
    near_jump[surface.faces[pairs[jumps > _MAX_ROTATION_JUMP]]] = True
    touching_faces = near_jump[surface.faces].any(axis=1)
    near_jump[surface.faces[touching_faces]] = True
    return near_jump[surface.faces].sum(axis=1) > 1


def _normal_cosines(tangents: Tangents, selected: Flags, pairs: Ints) -> Floats:
    """Return the cosine between the normals of each pair, which indexes the selected faces."""
    normals = cross(tangents[0][:, selected], tangents[1][:, selected])
    unit_normals = normals / magnitude(normals)
    first, second = unit_normals.T[pairs].transpose(1, 2, 0)
    return dot(first, second)
