"""The source's skin weights on the target."""

import numpy as np
from scipy import sparse

from ..character.character import Character
from ..geometry.laplacian import factorise, row_stochastic, weighted_sum_matrix
from ..geometry.measures import lengths, vertex_normals
from ..geometry.topology import adjacency_matrix, half_edges, unique_edges
from ..matching.match import Match
from ..mesh.links import contacts
from ..mesh.prepared import Prepared
from ..mesh.surface import Surface
from ..support.types import Flags, Floats, Ints
from ..transferring.pieces import riders
from .building.chains import ARMS, chain_shares

_BLUR = 0.02  # of the size: neighbours further apart, as on a low-poly limb, hardly mix
_BLUR_ROUNDS = 4
_LAYER_GAP = 0.012  # of the size: a garment this near the skin shares its weights
_ONE_BONE = 0.85  # mean weight of one bone from which a part is rigid
_STRAY = 0.3  # weight of that bone below which a single vertex keeps the part from being rigid
_FAINT = 0.02  # weight
_TRACE = 1e-3  # weight
_UNLIKE_LAYERS = 1.9  # summed difference of weights, up to which parallel layers mix
_ANOTHER_LIMB = 1.95  # summed difference of weights
_CLOTH_RADIUS = 0.25  # of its gap: the radius in which loose cloth feels the skin


def transfer_weights(
    source: Prepared, target: Prepared, match: Match, arm_bones: Flags | None = None
) -> sparse.csr_matrix:
    """Sample the source's weights through a match, and inpaint them where it cannot be trusted.

    Parameters
    ----------
    source, target, match : a rigged mesh, any mesh, and their match.
    arm_bones : (b,) flags on the source's arms, whose weights are then kept off the target's hair or cape.

    Returns
    -------
    (n_target, b) weights on the source's bones. Each row sums to 1.
    """
    assert source.skin
    source_weights = source.skin.matrix()
    if match.is_identity and source_weights.sum(axis=1).min() > 0:
        return row_stochastic(source_weights)
    surface = target.surface
    onto = match.target_to_source.points
    weights = (weighted_sum_matrix(onto.corners, onto.weights, source_weights.shape[0]) @ source_weights)[
        surface.originals
    ]

    known = _row_totals(weights) > 1e-6
    if match.fit == "in_place":
        trusted = known & (match.target_to_source.confidence[surface.originals] > 0.5)
        # Hair or teeth with no trusted partner keep the nearest skin's weights.
        part_is_untrusted = np.bincount(surface.parts, trusted) == 0
        known &= trusted | part_is_untrusted[surface.parts]
    if arm_bones is not None:
        known &= ~(_hangs_apart_from_arms(target)[surface.originals] & (weights @ arm_bones > _FAINT))

    if not known.all():
        used_bones = np.flatnonzero(weights.getnnz(axis=0))
        sampled = weights[:, used_bones].toarray()
        filled = surface.harmonic_fill(known)(sampled.copy())
        if match.fit == "in_place":
            gaps = lengths(target.vertices - onto.sample(source.vertices))[surface.originals]
            filled = _blur_by_gap(sampled, filled, surface, np.where(known, 0, gaps))
        to_all_bones = sparse.identity(weights.shape[1], format="csr")[used_bones]
        weights = sparse.csr_matrix(filled * (filled > _TRACE)) @ to_all_bones
    riding = riders(surface, match.target_to_source.unmatched)[surface.originals] & (match.fit == "whole")
    return clean_weights(weights, surface, riding, smooth=match.fit != "in_place")


def _row_totals(matrix: sparse.spmatrix) -> Floats:
    return np.asarray(matrix.sum(axis=1)).ravel()


def _blur_by_gap(sampled: Floats, filled: Floats, surface: Surface, gaps: Floats) -> Floats:
    """A screened Poisson blur of the nearest skin's weights, as wide as the gap. Another limb's skin has no say."""
    on_same_limb = (np.abs(sampled - filled).sum(axis=1) < _ANOTHER_LIMB) & sampled.any(axis=1)
    squared_radii = (_CLOTH_RADIUS * gaps) ** 2 + 1e-12 * surface.mass.sum()
    screening = np.where(on_same_limb, surface.mass / squared_radii, 0) + 1e-9
    solve = factorise(surface.laplacian(linked=False) + sparse.diags(screening))
    return solve(screening[:, None] * np.where(on_same_limb[:, None], sampled, filled))


def _hangs_apart_from_arms(target: Prepared) -> Flags:
    """The vertices of long hair or a cape, which the match may lay on an arm."""
    body = Character(Prepared(target.mesh))
    if not body.anatomy:
        return np.zeros(len(target.vertices), bool)
    off_the_arms = chain_shares(body)[:, ARMS].sum(axis=1) < _FAINT
    return body.gathered((body.anatomy.hanging > 0.3) & off_the_arms) > 0


def clean_weights(
    weights: sparse.csr_matrix, surface: Surface, riding: Flags, *, smooth: bool = True
) -> sparse.csr_matrix:
    """Smooth weights, put each rigid part on one bone, drop the faint weights and normalise the rest.

    Parameters
    ----------
    weights : (n_surface, b) at the surface's vertices.
    surface : the repaired mesh.
    riding : (n_surface,) flags on the parts that must be rigid.
    smooth : whether to blur. Without it, fainter weights are kept too.

    Returns
    -------
    (n, b) weights at the user's vertices.
    """
    weights = row_stochastic(weights)
    if smooth:
        weights = _smooth(weights, surface)
    weights = _bind_rigid_parts(weights, surface, riding)
    strongest = np.repeat(weights.max(axis=1).toarray().ravel(), np.diff(weights.indptr))
    weights.data *= weights.data >= (_FAINT if smooth else _TRACE) * strongest
    return row_stochastic(weights)[surface.welded]


def _smooth(weights: sparse.csr_matrix, surface: Surface) -> sparse.csr_matrix:
    """Blur along the surface, and between layers that lie together."""
    points = surface.vertices
    size = np.sqrt(surface.mass.sum())
    layer_pairs = _layer_pairs(weights, surface, _LAYER_GAP * size)
    edges = unique_edges(half_edges(surface.faces))
    nearness = np.exp(-((lengths(points[edges[:, 0]] - points[edges[:, 1]]) / (_BLUR * size)) ** 2))
    blur = row_stochastic(
        adjacency_matrix(edges, len(points), nearness)
        + adjacency_matrix(layer_pairs, len(points), np.full(len(layer_pairs), 3.0))
        + 2 * sparse.identity(len(points))
    )
    for _ in range(_BLUR_ROUNDS):
        weights = blur @ weights
    return weights


def _layer_pairs(weights: sparse.csr_matrix, surface: Surface, gap: float) -> Ints:
    """(k, 2) vertices of layers that lie together. An arm that rests on the ribs is no layer of them."""
    pairs = contacts(surface.vertices, surface.parts, gap)
    normals = vertex_normals(surface.vertices, surface.faces)
    differences = _row_totals(abs(weights[pairs[:, 0]] - weights[pairs[:, 1]]))
    are_parallel = np.einsum("ij,ij->i", *normals[pairs.T]) > 0.5
    return pairs[differences < np.where(are_parallel, _UNLIKE_LAYERS, 1.0)]


def _bind_rigid_parts(weights: sparse.csr_matrix, surface: Surface, riding: Flags) -> sparse.csr_matrix:
    """A part that rides along, or that one bone all but carries, goes to that bone alone."""
    parts = surface.parts
    part_weights = (
        row_stochastic(weighted_sum_matrix(parts[:, None], surface.mass[:, None], parts.max() + 1).T) @ weights
    )
    main_bones = np.asarray(part_weights.argmax(axis=1)).ravel()
    main_weights = part_weights.max(axis=1).toarray().ravel()
    # A head that is joined to its neck by a seam alone must still bend there.
    is_stray = np.asarray(weights[np.arange(len(riding)), main_bones[parts]]).ravel() < _STRAY
    rigid = riding | ((main_weights > _ONE_BONE) & (np.bincount(parts, is_stray) == 0))[parts]
    rigid_weights = weighted_sum_matrix(main_bones[parts, None], rigid[:, None].astype(float), weights.shape[1])
    return (sparse.diags((~rigid).astype(float)) @ weights + rigid_weights).tocsr()
