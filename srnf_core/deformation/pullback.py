"""A source's deformation, read off at the faces and links of a matched target."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..inversion.srnf_map import Tangents, cross, dot, magnitude
from ..inversion.vertex_basis import VertexBasis, apply_rows, face_tangents
from ..mesh.operators import averaging, row_sums
from ..mesh.projection import FacePoints
from ..mesh.surface import Surface
from ..support.blocks import BLOCK, blocks, by_blocks
from ..support.types import Floats, Precision
from .face_motion import link_hosts, turn

_COARSE = 12  # a source face this many times the target's area would show as a facet
_TORN = 1.5  # detail this many times its face's size comes from a match that jumps a gap


class Gradients:
    """A surface's deformation gradients, averaged at its vertices. Off it, space grows as the root of the area does."""

    def __init__(self, surface: Surface, rest: Floats, precision: Precision = np.float64) -> None:
        self._faces, self._precision = np.asfortranarray(surface.faces), precision
        along, across = face_tangents(rest, self._faces)
        normal = cross(along, across)
        self.area = area = magnitude(normal)
        dual = cross(across, normal) / area**2, cross(normal, along) / area**2, normal / area**1.5
        self._dual = np.array(dual, precision)
        self.to_vertices = averaging(row_sums(surface.faces, area[:, None], len(surface.vertices)).T).astype(precision)

    def __call__(self, pose: Floats) -> Floats:
        """(n, 9), from (3, n) positions."""
        along, across = face_tangents(pose, self._faces, self._precision)
        gradients = np.empty((len(self._faces), 9), self._precision)
        for block in blocks(len(gradients)):
            normal = cross(along[:, block], across[:, block])
            normal /= np.sqrt(magnitude(normal))
            images = along[:, block], across[:, block], normal
            gradients[block] = np.einsum("aik,ajk->ijk", images, self._dual[..., block]).reshape(9, -1).T
        return self.to_vertices @ gradients


class Pullback:
    """Each target edge e becomes F e + (s' − F s).

    F is the source's deformation gradient, averaged around the matched place so that it is smooth.
    s and s' are the matched edge on the source at rest and posed: they put back the detail that the
    averaging lost, wherever the two shapes are alike. Positions are (3, n), in the target's frame.
    """

    def __init__(
        self,
        source: Surface,
        rest: Floats,
        target: Surface,
        basis: VertexBasis,
        onto: FacePoints,
        back: FacePoints | None,
        turns: Floats | None,
        firm: int,
    ) -> None:
        """`onto` has the target's vertices on the source; `back` the reverse, or None for the same mesh.

        `turns` (3, m) bring the target's faces into the source's rest pose. The last `firm` links are contacts.
        """
        self._basis, self._hosts = basis, link_hosts(target)
        self._trusted = back is None
        self._source = source_gradients = Gradients(source, rest, basis.precision)
        area, to_vertices = source_gradients.area, source_gradients.to_vertices
        self.at_matches = row_sums(onto.corners, onto.weights, len(source.vertices))
        own_area = magnitude(cross(*basis.rest_tangents))
        to_faces = row_sums(target.faces, np.array(1 / 3), len(target.vertices))
        gather = to_faces @ self.at_matches
        coarseness = (gather @ (to_vertices @ area)) / own_area
        if back is not None and np.median(coarseness) < 0.5:
            # A coarse target averages all the source under each face, not three samples of it.
            covered = row_sums(back.corners, back.weights * source.mass[:, None], len(target.vertices)).T
            gather = averaging(to_faces @ covered + sparse.diags(0.1 * own_area) @ gather)
        gather = gather.tocsr().astype(basis.precision)
        self._to_faces = [gather[block] for block in blocks(len(own_area))]

        matched = apply_rows(self.at_matches, rest)
        self.matched_tangents = basis.tangents(matched)
        own, links = basis.rest_tangents, apply_rows(basis.links, basis.rest)
        if turns is not None:
            own, links = (*turn(turns, *own),), turn(turns[:, self._hosts], links)[0]  # type: ignore[assignment]
        self.own, self._links = own, links
        self._size = _squared(own)
        unlike = _squared([own[i] - self.matched_tangents[i] for i in (0, 1)])
        self._detail = np.exp(-unlike / self._size) * np.minimum(1, _COARSE / coarseness).astype(basis.precision) ** 2
        self._link_gaps = links - apply_rows(basis.links, matched)
        self._firm = slice(len(target.links) - firm, None)

    def __call__(self, pose: Floats, matched: Floats) -> tuple[Tangents, Floats, Floats]:
        """The target's tangents, links and gradients for the source's `pose`, which is `matched` at the matches."""
        at_vertices, posed = self._source(pose), self._basis.tangents(matched)

        def pulled(block: slice) -> tuple[Floats, Floats, Floats]:
            gradient = np.ascontiguousarray((self._to_faces[block.start // BLOCK] @ at_vertices).T).reshape(3, 3, -1)
            smooth = [_times(gradient, tangent[:, block]) for tangent in self.own]
            detail = [posed[i][:, block] - _times(gradient, self.matched_tangents[i][:, block]) for i in (0, 1)]
            weight = self._detail[block]
            if not self._trusted:
                allowed = _TORN**2 * np.maximum(self._size[block], _squared(smooth))
                weight = weight * (allowed / np.maximum(allowed, _squared(detail))) ** 2
            return smooth[0] + weight * detail[0], smooth[1] + weight * detail[1], gradient

        along, across, gradient = by_blocks(pulled, len(self._size))
        links = _times(gradient[:, :, self._hosts], self._link_gaps) + apply_rows(self._basis.links, matched)
        links[:, self._firm] = _times(gradient[:, :, self._hosts[self._firm]], self._links[:, self._firm])
        return (along, across), links, gradient


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("ijk,jk->ik", matrices, vectors)


def _squared(tangents: Sequence[Floats]) -> Floats:
    return dot(tangents[0], tangents[0]) + dot(tangents[1], tangents[1])
