"""The way between two shapes that change from frame to frame.

It is as-rigid-as-possible interpolation (Alexa and others, 2000) with one turn for each segment of the body. A geodesic
turns each face on its own, and a crumpled one would flip from frame to frame.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ..character.character import Character
from ..geometry.laplacian import factorise, incidence_matrix
from ..geometry.measures import lengths, mean_point
from ..geometry.procrustes import fit_similarity, matrices_to_quaternions
from ..geometry.topology import half_edges, unique_edges
from ..inversion.face_motion import rotate_by_vectors
from ..mesh.prepared import Prepared
from ..support.types import Floats
from ..transferring.ground import soft_sole_height

UP = np.array([0.0, 0, 1])
_SLIGHT = 0.002  # of the area: a smaller segment has no turn of its own
_SHORT = 0.01  # of the size: shorter edges are no stiffer
_LINK = 0.05  # the stiffness of a link between two parts, against that of an edge


class Swinging:
    """Factorised once for a mesh at rest. Its segments are those of its anatomy, or else its bones."""

    def __init__(self, mesh: Prepared) -> None:
        self._surface, character = (surface := mesh.surface), Character.of(mesh)
        shares: Floats = np.zeros((len(mesh.vertices), 0))
        if character.anatomy or mesh.skin:
            shares = (
                mesh.skin.matrix()
                if mesh.skin and not character.anatomy
                else character.gathered(character.anatomy.weights)
            )
        own = sparse.csr_matrix(shares)[surface.originals]
        own = np.column_stack(
            [own[:, surface.mass @ own > _SLIGHT * surface.mass.sum()].toarray(), np.full(own.shape[0], _SLIGHT)]
        )
        self._shares = own / own.sum(axis=1, keepdims=True)
        self._firm = surface.mass * character.gathered(character.anatomy.skin)[surface.originals]  # hair tilts no head
        edges = unique_edges(half_edges(surface.faces))
        edges, stiffness = np.vstack([edges, surface.links]), np.repeat([1, _LINK], [len(edges), len(surface.links)])
        self._edges, self._difference = edges, incidence_matrix(edges, len(own))
        stiffness /= lengths(self._difference @ surface.vertices) / np.sqrt(surface.mass.sum()) + _SHORT
        self._pull = (self._difference.T @ sparse.diags(stiffness)).tocsr()
        self._solve = factorise(self._pull @ self._difference + sparse.diags(np.eye(1, len(own))[0]))

    def turns(self, pairs: Iterable[tuple[Floats, Floats]]) -> Floats:
        """(frames, segments, 3) rotation vectors, which go the short way on the middle frame and never jump."""
        surface, rotations = self._surface, []
        for start, end in pairs:
            ends = start[surface.originals], end[surface.originals]
            rotations.append([fit_similarity(*ends, self._firm * own).rotation for own in self._shares.T])
        own = matrices_to_quaternions(np.array(rotations)).reshape(len(rotations), -1, 4)
        own[1:] *= np.cumprod(np.where(np.einsum("fsi,fsi->fs", own[1:], own[:-1]) < 0, -1, 1), axis=0)[..., None]
        own *= np.where(own[len(own) // 2, :, :1] < 0, -1, 1)
        sines = lengths(own[..., 1:])[..., None] + 1e-30
        return own[..., 1:] * 2 * np.arctan2(sines, own[..., :1]) / sines

    def between(self, start: Floats, end: Floats, turns: Floats, time: float) -> Floats:
        """Its soles stand between those of the two ends."""
        surface, line = self._surface, (1 - time) * start + time * end
        ends, rotations = (
            (start[surface.originals], end[surface.originals]),
            (self._shares @ turns)[self._edges].mean(axis=1).T,
        )
        first, last = ((self._difference @ each).T for each in ends)
        ways = (1 - time) * rotate_by_vectors(time * rotations, first)[0] + time * rotate_by_vectors(
            (time - 1) * rotations, last
        )[0]
        shape = self._solve(self._pull @ ways.T)
        shape += mean_point(line[surface.originals] - shape, surface.mass)
        shape += (
            np.dot([soft_sole_height(each.T, surface.mass, UP) for each in (*ends, shape)], [1 - time, time, -1]) * UP
        )
        return line + (shape - line[surface.originals])[surface.welded]
