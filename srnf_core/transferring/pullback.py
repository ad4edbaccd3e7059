"""A source's deformation, read off at the faces and links of a matched target."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..geometry.laplacian import averaging, row_sums
from ..geometry.measures import cross, dot, magnitude
from ..inversion.face_motion import link_hosts, turn
from ..inversion.srnf_map import Tangents
from ..inversion.vertex_basis import apply_rows, face_tangents
from ..mesh.surface import Surface
from ..support.blocks import BLOCK, blocks, by_blocks
from ..support.types import Floats, Precision
from .binding import Binding

_COARSE = 12  # a source face this many times the target's area would show as a facet
_TORN = 1.5  # detail this many times its face's size comes from a match that jumps a gap
_OWN_SAMPLES = 0.1  # weight of a face's corners, against the source under it


class Gradients:
    """A surface's deformation gradients, averaged at its vertices. Off it, space grows as the root of the area does."""

    def __init__(self, surface: Surface, rest: Floats, precision: Precision = np.float64) -> None:
        self._faces, self._precision = np.asfortranarray(surface.faces), precision
        along, across = face_tangents(rest, self._faces)
        normal = cross(along, across)
        area = magnitude(normal)
        dual = cross(across, normal) / area**2, cross(normal, along) / area**2, normal / area**1.5
        self._dual = np.array(dual, precision)
        around = np.bincount(surface.faces.ravel(), np.repeat(area, 3), len(surface.vertices))
        self._count, self._sums = len(around), []
        for block in blocks(len(area)):
            faces = surface.faces[block]
            used = np.bincount(faces.ravel(), minlength=self._count) > 0
            shares = (area[block, None] / around[faces]).astype(precision)
            self._sums.append((np.flatnonzero(used), row_sums((np.cumsum(used) - 1)[faces], shares, used.sum()).T))
        self.face_area = np.bincount(surface.faces.ravel(), np.repeat(area**2, 3), self._count) / around

    def __call__(self, pose: Floats) -> Floats:
        """(n, 9) from (3, n) positions, or (n, 9k) from (3, k, n)."""
        gradients = np.zeros((self._count, 3 * pose[..., 0].size), self._precision)
        for block, (vertices, shares) in zip(blocks(len(self._faces)), self._sums, strict=True):
            along, across = face_tangents(pose, self._faces[block], self._precision)
            normal = cross(along, across)
            normal /= np.sqrt(magnitude(normal))
            own = np.einsum("ai...m,ajm->ij...m", (along, across, normal), self._dual[..., block])
            gradients[vertices] += shares @ own.reshape(gradients.shape[1], -1).T
        return gradients


class Pullback:
    """Each target edge e becomes F e + (s' − F s).

    F is the source's deformation gradient, averaged around the matched place so that it is smooth.
    s and s' are the matched edge on the source at rest and posed: they put back the detail that the
    averaging lost, wherever the two shapes are alike. Positions are (3, n), in the target's frame.
    """

    def __init__(self, bound: Binding) -> None:
        source, target, basis, back, turns = bound.source, bound.surface, bound.basis, bound.back, bound.turns
        self._basis, hosts, self._trusted = basis, link_hosts(target), back is None
        self._source = Gradients(source, bound.rest, basis.precision)
        own_area = magnitude(cross(*basis.rest_tangents))
        to_faces = row_sums(target.faces, np.array(1 / 3), len(target.vertices))
        gather = to_faces @ bound.at_matches
        coarseness = (gather @ self._source.face_area) / own_area
        if back is not None and np.median(coarseness) < 0.5:
            # A coarse target averages all the source under each face, not three samples of it.
            covered = row_sums(back.corners, back.weights * source.mass[:, None], len(target.vertices)).T
            gather = averaging(to_faces @ covered + sparse.diags(_OWN_SAMPLES * own_area) @ gather)
        gather = gather.tocsr().astype(basis.precision)
        self._to_faces = [gather[block] for block in blocks(len(own_area))]
        self._to_links, self._to_rigid = gather[hosts], gather[bound.rigid.faces if bound.rigid else slice(0)]

        matched = bound.matched_rest
        self.matched_tangents = basis.tangents(matched)
        own, links = basis.rest_tangents, apply_rows(basis.links, basis.rest)
        if turns is not None:
            own, links = (*turn(turns, *own),), turn(turns[:, hosts], links)[0]  # type: ignore[assignment]
        self.own, self._links = own, links
        self._size = _squared(own)
        unlike = _squared([own[i] - self.matched_tangents[i] for i in (0, 1)])
        self._detail = np.exp(-unlike / self._size) * np.minimum(1, _COARSE / coarseness).astype(basis.precision) ** 2
        self._link_gaps = links - apply_rows(basis.links, matched)
        self._firm = slice(len(target.links) - bound.contacts, None)

    def __call__(self, poses: Floats, matched: Floats) -> tuple[Tangents, Floats, Floats]:
        """The target's tangents, links and rigid faces' gradients for (3, k, n) `poses`, which are `matched` there."""
        at_vertices = self._source(poses)

        def gradients(gather: sparse.csr_matrix) -> Floats:
            return np.ascontiguousarray((gather @ at_vertices).T).reshape(3, 3, poses.shape[1], gather.shape[0])

        def pulled(block: slice) -> tuple[Floats, Floats]:
            gradient, posed = gradients(self._to_faces[block.start // BLOCK]), self._basis.tangents(matched, block)
            smooth = [_times(gradient, tangent[:, block]) for tangent in self.own]
            detail = [posed[i] - _times(gradient, self.matched_tangents[i][:, block]) for i in (0, 1)]
            weight = self._detail[block]
            if not self._trusted:
                allowed = _TORN**2 * np.maximum(self._size[block], _squared(smooth))
                weight = weight * (allowed / np.maximum(allowed, _squared(detail))) ** 2
            return smooth[0] + weight * detail[0], smooth[1] + weight * detail[1]

        along, across = by_blocks(pulled, len(self._size))
        at_links = gradients(self._to_links)
        links = _times(at_links, self._link_gaps) + apply_rows(self._basis.links, matched)
        links[..., self._firm] = _times(at_links[..., self._firm], self._links[:, self._firm])
        return (along, across), links, gradients(self._to_rigid)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("ijkm,jm->ikm", matrices, vectors)


def _squared(tangents: Sequence[Floats]) -> Floats:
    return dot(tangents[0], tangents[0]) + dot(tangents[1], tangents[1])
