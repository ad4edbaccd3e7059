"""Checking a clip for torn skin."""

import numpy as np

from ...geometry.measures import lengths
from ...geometry.topology import half_edges, unique_edges
from ...mesh.prepared import Prepared
from ...mesh.skeleton import Pose
from .hulls import skinned_positions

_EDGES_OF_A_SEAM = 3  # between each two bones
_FRAMES = 60  # that are looked at, at most


class TearCheck:
    """The few edges of a rigged mesh that tear first: on each seam between two bones, those with the sharpest jump."""

    def __init__(self, mesh: Prepared) -> None:
        assert mesh.skin and mesh.skeleton
        self._mesh = mesh
        main_bones = mesh.skin.bones[:, 0]
        edges = half_edges(mesh.faces)
        edges = unique_edges(edges[main_bones[edges[:, 0]] != main_bones[edges[:, 1]]])
        weights = mesh.skin.matrix()
        jumps = np.asarray(abs(weights[edges[:, 0]] - weights[edges[:, 1]]).sum(axis=1)).ravel()
        seams = np.sort(main_bones[edges], axis=1) @ [len(mesh.skeleton), 1]
        order = np.lexsort((-jumps, seams))
        ranks = np.arange(len(order)) - np.searchsorted(seams[order], seams[order])
        self._edges = edges[order[ranks < _EDGES_OF_A_SEAM]]

    def worst(self, pose: Pose) -> tuple[float, str]:
        """Return the most that an edge grows, in the mesh's units, and the name of the bone there."""
        mesh = self._mesh
        assert mesh.skin and mesh.skeleton
        if not len(self._edges):
            return 0.0, ""
        frames = Pose(pose.transforms[:: 1 + len(pose) // _FRAMES])
        starts, ends = (skinned_positions(mesh, frames, vertices) for vertices in self._edges.T)
        growths = lengths(starts - ends).max(axis=0) - lengths(np.subtract(*mesh.vertices[self._edges.T]))
        bone = mesh.skin.bones[self._edges[growths.argmax()], 0].max()
        return float(growths.max()), mesh.skeleton.names[bone]
