"""A source's deformation, read off at the faces and links of a matched target."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..geometry.laplacian import row_stochastic, weighted_sum_matrix
from ..geometry.measures import cross, dot, magnitude
from ..inversion.face_motion import link_host_faces, rotate_by_vectors
from ..inversion.srnf_map import Tangents
from ..inversion.vertex_basis import apply_rows, face_tangents
from ..mesh.surface import Surface
from ..support.blocks import BLOCK, blocks, map_blocks
from ..support.types import Floats, Precision
from .binding import Binding

_FACET_AREA_RATIO = 12  # a source face this many times the target's area would show as a facet
_MAX_DETAIL = 1.5  # times its face's size: larger detail comes from a match that jumps a gap
_CORNER_WEIGHT = 0.1  # of the samples at a face's corners, against 1 for the source under it


class DeformationGradients:
    """A surface's deformation gradients, averaged at its vertices. Off it, space grows as the root of the area does.

    Parameters
    ----------
    surface : it gives the faces.
    rest : (3, n) positions at rest.
    precision : the type in which the gradients are worked out.

    Attributes
    ----------
    face_area : (n,) mean of the doubled areas of the faces around each vertex, weighted by area.
    """

    def __init__(self, surface: Surface, rest: Floats, precision: Precision = np.float64) -> None:
        self._faces = np.asfortranarray(surface.faces)
        self._precision = precision
        self._vertex_count = len(surface.vertices)

        # The dual basis of each face's frame is that frame's inverse.
        along, across = face_tangents(rest, self._faces)
        normals = cross(along, across)
        areas = magnitude(normals)
        dual_basis = cross(across, normals) / areas**2, cross(normals, along) / areas**2, normals / areas**1.5
        self._dual_basis = np.array(dual_basis, precision)

        corners = surface.faces.ravel()
        ring_areas = np.bincount(corners, np.repeat(areas, 3), self._vertex_count)
        self.face_area = np.bincount(corners, np.repeat(areas**2, 3), self._vertex_count) / ring_areas

        # For each block of faces: the vertices that it touches, and the matrix that adds its faces' shares to them.
        self._scatters = []
        for block in blocks(len(areas)):
            faces = surface.faces[block]
            is_used = np.bincount(faces.ravel(), minlength=self._vertex_count) > 0
            local_faces = (np.cumsum(is_used) - 1)[faces]
            shares = (areas[block, None] / ring_areas[faces]).astype(precision)
            self._scatters.append((np.flatnonzero(is_used), weighted_sum_matrix(local_faces, shares, is_used.sum()).T))

    def __call__(self, pose: Floats) -> Floats:
        """Return (n, 9) gradients for (3, n) positions, or (n, 9k) for a batch of (3, k, n)."""
        gradients = np.zeros((self._vertex_count, 3 * pose[..., 0].size), self._precision)
        for block, (vertices, scatter) in zip(blocks(len(self._faces)), self._scatters, strict=True):
            along, across = face_tangents(pose, self._faces[block], self._precision)
            normals = cross(along, across)
            normals /= np.sqrt(magnitude(normals))
            at_faces = np.einsum("ai...m,ajm->ij...m", (along, across, normals), self._dual_basis[..., block])
            gradients[vertices] += scatter @ at_faces.reshape(gradients.shape[1], -1).T
        return gradients


class Pullback:
    """The map that takes each target edge e to F e + (s' − F s).

    F is the source's deformation gradient, averaged around the matched place so that it is smooth.
    s and s' are the matched edge on the source at rest and posed: they put back the detail that the
    averaging lost, wherever the two shapes are alike. Positions are (3, n), in the target's frame.

    Attributes
    ----------
    aligned_tangents : two (3, m) edges e of each target face, with the limbs in the source's rest pose.
    matched_tangents : the two (3, m) edges s.
    """

    def __init__(self, binding: Binding) -> None:
        basis = binding.basis
        target = binding.surface
        hosts = link_host_faces(target)
        self._basis = basis
        self._is_same_mesh = binding.back is None
        self._source_gradients = DeformationGradients(binding.source, binding.rest, basis.precision)

        gather, area_ratios = _gather_matrix(binding, self._source_gradients.face_area)
        self._to_face_blocks = [gather[block] for block in blocks(len(target.faces))]
        self._to_links = gather[hosts]
        self._to_rigid_faces = gather[binding.rigid.faces if binding.rigid else slice(0)]

        tangents = basis.rest_tangents
        links = apply_rows(basis.links, basis.rest)
        if binding.turns is not None:
            along, across = rotate_by_vectors(binding.turns, *tangents)
            tangents = along, across
            links = rotate_by_vectors(binding.turns[:, hosts], links)[0]
        self.aligned_tangents = tangents
        self.matched_tangents = basis.tangents(binding.matched_rest)
        self._aligned_links = links
        self._link_gaps = links - apply_rows(basis.links, binding.matched_rest)
        self._contact_links = slice(len(target.links) - binding.contacts, None)

        self._squared_sizes = _squared_norms(tangents)
        mismatch = _squared_norms([tangents[i] - self.matched_tangents[i] for i in (0, 1)])
        fineness = np.minimum(1, _FACET_AREA_RATIO / area_ratios).astype(basis.precision)
        self._detail_weights = np.exp(-mismatch / self._squared_sizes) * fineness**2

    def __call__(self, poses: Floats, matched: Floats) -> tuple[Tangents, Floats, Floats]:
        """Deform the target's edges for a batch of poses.

        Parameters
        ----------
        poses : (3, k, n_source) positions of the source's vertices.
        matched : (3, k, n_target) positions of the points on it that the target's vertices are matched to.

        Returns
        -------
        tangents : two (3, k, m) edges of each face.
        links : (3, k, links) vectors.
        gradients : (3, 3, k, r) deformation gradients at the faces of rigid parts.
        """
        vertex_gradients = self._source_gradients(poses)

        def gather_gradients(gather: sparse.csr_matrix) -> Floats:
            return np.ascontiguousarray((gather @ vertex_gradients).T).reshape(3, 3, poses.shape[1], gather.shape[0])

        def deform_faces(block: slice) -> tuple[Floats, Floats]:
            gradients = gather_gradients(self._to_face_blocks[block.start // BLOCK])
            posed = self._basis.tangents(matched, block)
            smooth = [_apply(gradients, tangent[:, block]) for tangent in self.aligned_tangents]
            detail = [posed[i] - _apply(gradients, self.matched_tangents[i][:, block]) for i in (0, 1)]
            weights = self._detail_weights[block]
            if not self._is_same_mesh:
                limits = _MAX_DETAIL**2 * np.maximum(self._squared_sizes[block], _squared_norms(smooth))
                weights = weights * (limits / np.maximum(limits, _squared_norms(detail))) ** 2
            return smooth[0] + weights * detail[0], smooth[1] + weights * detail[1]

        along, across = map_blocks(deform_faces, len(self._squared_sizes))
        link_gradients = gather_gradients(self._to_links)
        links = _apply(link_gradients, self._link_gaps) + apply_rows(self._basis.links, matched)
        # The links of contacts are firm, so they take no detail.
        contacts = self._contact_links
        links[..., contacts] = _apply(link_gradients[..., contacts], self._aligned_links[:, contacts])
        return (along, across), links, gather_gradients(self._to_rigid_faces)


def _gather_matrix(binding: Binding, source_face_areas: Floats) -> tuple[sparse.csr_matrix, Floats]:
    """Return the (m, n_source) matrix that averages values at the source's vertices onto the target's faces.

    With it comes, for each target face, the area of the source's faces there over its own.
    """
    target = binding.surface
    target_areas = magnitude(cross(*binding.basis.rest_tangents))
    to_faces = weighted_sum_matrix(target.faces, np.array(1 / 3), len(target.vertices))
    gather = to_faces @ binding.at_matches
    area_ratios = (gather @ source_face_areas) / target_areas
    on_target = binding.back
    if on_target is not None and np.median(area_ratios) < 0.5:
        # A coarse target averages all the source under each face, not three samples of it.
        weights = on_target.weights * binding.source.mass[:, None]
        coverage = weighted_sum_matrix(on_target.corners, weights, len(target.vertices)).T
        gather = row_stochastic(to_faces @ coverage + sparse.diags(_CORNER_WEIGHT * target_areas) @ gather)
    return gather.tocsr().astype(binding.basis.precision), area_ratios


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply (3, 3, k, m) matrices by (3, m) vectors."""
    return np.einsum("ijkm,jm->ikm", matrices, vectors)


def _squared_norms(tangents: Sequence[Floats]) -> Floats:
    return dot(tangents[0], tangents[0]) + dot(tangents[1], tangents[1])
