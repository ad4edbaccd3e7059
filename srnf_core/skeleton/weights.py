"""The source's skin weights on the target."""

import numpy as np
from scipy import sparse

from ..character.character import Character
from ..geometry.laplacian import averaging, factorise, row_sums
from ..geometry.measures import lengths, vertex_normals
from ..geometry.topology import graph, half_edges, unique_edges
from ..matching.match import Match
from ..mesh.links import contacts
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.types import Flags, Floats
from ..transferring.pieces import riders
from .building.chains import ARMS, chain_shares

_BLUR, _ROUNDS = 0.02, 4  # of the size: neighbours further apart, as on a low-poly limb, hardly mix
_LAYERS = 0.012  # of the size: a garment this near the skin shares its weights
_ONE_BONE = 0.85  # a part that one bone moves this much of is rigid
_FAINT = 0.02
_TRACE = 1e-3  # weight
_UNLIKE_LAYERS = 1.9  # summed difference of weights, up to which parallel layers mix
_STRAY = 0.3  # weight
_FELT = 0.25  # of its gap: the radius in which loose cloth feels the skin
_ANOTHER_LIMB = 1.95  # summed difference of weights


def carried_weights(source: Prepared, target: Prepared, match: Match, on_arms: Flags) -> sparse.csr_matrix:
    """(n_target, b), on the source's bones. Each row sums to 1. `on_arms` marks the bones of the arms."""
    assert source.skeleton
    weights, surface, onto = source.skeleton.matrix(), target.surface, match.back.onto
    if match.is_identity and weights.sum(axis=1).min() > 0:
        return averaging(weights)
    own = (row_sums(onto.corners, onto.weights, weights.shape[0]) @ weights)[surface.originals]
    known = np.asarray(own.sum(axis=1)).ravel() > 1e-6
    if match.fit == "in_place" and (trusted := known & (match.back.confidence[surface.originals] > 0.5)).any():
        # Hair or teeth with no trusted partner keep the nearest skin's weights.
        known &= trusted | (np.bincount(surface.parts, trusted) == 0)[surface.parts]
    if match.fit == "whole" and on_arms.any():
        known &= ~(_hangs_apart_from_arms(target)[surface.originals] & (own @ on_arms > _FAINT))
    if not known.all():
        used = np.flatnonzero(own.getnnz(axis=0))
        filled = surface.filling(known)((nearest := own[:, used].toarray()).copy())
        if match.fit == "in_place":
            gaps = lengths(target.vertices - onto.sample(source.vertices))[surface.originals]
            filled = _drawn_to_the_skin(nearest, filled, surface, np.where(known, 0, gaps))
        own = sparse.csr_matrix(filled * (filled > _TRACE)) @ sparse.identity(own.shape[1], format="csr")[used]
    riding = riders(surface, match.back.unmatched)[surface.originals] & (match.fit == "whole")
    return finished(own, surface, riding, smooth=match.fit != "in_place")


def _drawn_to_the_skin(nearest: Floats, filled: Floats, surface: Surface, gaps: Floats) -> Floats:
    """A screened Poisson blur of the nearest skin's weights, as wide as the gap. Another limb's skin has no say."""
    alike = (np.abs(nearest - filled).sum(axis=1) < _ANOTHER_LIMB) & nearest.any(axis=1)
    pull = np.where(alike, surface.mass / ((_FELT * gaps) ** 2 + 1e-12 * surface.mass.sum()), 0) + 1e-9
    return factorise(surface.laplacian(linked=False) + sparse.diags(pull))(
        pull[:, None] * np.where(alike[:, None], nearest, filled)
    )


def _hangs_apart_from_arms(target: Prepared) -> Flags:
    """Long hair or a cape, which the match may lay on an arm."""
    body = Character(Prepared(target.mesh))
    if not body.anatomy:
        return np.zeros(len(target.vertices), bool)
    return body.gathered((body.anatomy.hanging > 0.3) & (chain_shares(body)[:, ARMS].sum(axis=1) < _FAINT)) > 0


def finished(weights: sparse.csr_matrix, surface: Surface, riding: Flags, *, smooth: bool = True) -> sparse.csr_matrix:
    """From the surface's vertices to the user's: smoothed, with rigid parts on one bone, and with no faint weight."""
    own = averaging(weights)
    own = _with_rigid_parts(_smoothed(own, surface) if smooth else own, surface, riding)
    own.data *= own.data >= (_FAINT if smooth else _TRACE) * np.repeat(
        own.max(axis=1).toarray().ravel(), np.diff(own.indptr)
    )
    return averaging(own)[surface.welded]


def _smoothed(weights: sparse.csr_matrix, surface: Surface) -> sparse.csr_matrix:
    """Along the surface, and between layers that lie together. An arm that rests on the ribs is no layer of them."""
    points, size = surface.vertices, np.sqrt(surface.mass.sum())
    layers, normals = contacts(points, surface.parts, _LAYERS * size), vertex_normals(points, surface.faces)
    unlike = np.asarray(abs(weights[layers[:, 0]] - weights[layers[:, 1]]).sum(axis=1)).ravel()
    facing = np.einsum("ij,ij->i", *normals[layers.T])
    layers = layers[unlike < np.where(facing > 0.5, _UNLIKE_LAYERS, 1.0)]
    edges = unique_edges(half_edges(surface.faces))
    near = np.exp(-((lengths(points[edges[:, 0]] - points[edges[:, 1]]) / (_BLUR * size)) ** 2))
    blur = averaging(
        graph(edges, len(points), near)
        + graph(layers, len(points), np.full(len(layers), 3.0))
        + 2 * sparse.identity(len(points))
    )
    for _ in range(_ROUNDS):
        weights = blur @ weights
    return weights


def _with_rigid_parts(weights: sparse.csr_matrix, surface: Surface, riding: Flags) -> sparse.csr_matrix:
    """A part that rides along, or that one bone all but carries, goes to that bone alone."""
    shares = averaging(row_sums(surface.parts[:, None], surface.mass[:, None], surface.parts.max() + 1).T) @ weights
    bone, share = np.asarray(shares.argmax(axis=1)).ravel(), shares.max(axis=1).toarray().ravel()
    # A head that is joined to its neck by a seam alone must still bend there.
    strays = np.bincount(
        surface.parts, np.asarray(weights[np.arange(len(riding)), bone[surface.parts]]).ravel() < _STRAY
    )
    rigid = riding | ((share > _ONE_BONE) & (strays == 0))[surface.parts]
    whole = row_sums(bone[surface.parts, None], rigid[:, None].astype(float), weights.shape[1])
    return (sparse.diags((~rigid).astype(float)) @ weights + whole).tocsr()
