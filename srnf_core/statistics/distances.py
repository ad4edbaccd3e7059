"""The elastic distance between pairs of a collection, at unit area."""

from collections import defaultdict
from concurrent.futures import Executor

import numpy as np

from ..character.character import Character
from ..geometry.measures import face_areas, normalise_to_unit_area
from ..geometry.procrustes import nearest_rotation
from ..inversion.srnf_map import squared_distance
from ..inversion.vertex_basis import mesh_srnf
from ..matching.coarse.candidate import Candidate
from ..matching.coarse.geodesics import CoarseStandIn
from ..matching.coarse.race import quick_candidates
from ..matching.coarse.shape import Shape
from ..mesh.model import Mesh, label_of, mirror_image, share_faces
from ..mesh.prepared import Prepared
from ..support.errors import SrnfError
from ..support.progress import stage
from ..support.types import Flags, Floats
from .cache import Cache, mesh_key
from .pool import map_unordered

_COARSE_NODES = 480
_BLUR_RADIUS = 0.06  # along the surface, at unit area
_STRAIN_WEIGHT = 1.5  # against the SRNF term
_TILE_SIZE = 5  # shapes: a task is the pairs between two runs of this many
_VOTE_SHARPNESS = 10  # per relative difference between a pair's plain and mirrored distance

Pair = tuple[int, int]


def coarse_stand_in(mesh: Mesh) -> CoarseStandIn:
    """Cluster a mesh into the stand-in on which its distances are measured."""
    return Shape(Character(Prepared(mesh)), _COARSE_NODES).coarse


def candidate_matches(first: CoarseStandIn, second: CoarseStandIn) -> list[Candidate]:
    """Return the soft matches between two stand-ins, which are the same in whichever order the two are given."""
    # Otherwise the distance matrix would change with the order of the list.
    source, target = sorted((first, second), key=lambda stand_in: float(stand_in.remoteness @ stand_in.mass))
    return quick_candidates(source, target)


def srnf_term(candidate: Candidate) -> float:
    """Return ‖q₁ − O (q₂, γ)‖ for a soft match, in which each patch shares its area out among its partners.

    The difference is blurred, since below that scale it shows only how the two were meshed.
    """
    source = candidate.source
    target = candidate.target
    plan = candidate.plan
    coupling = plan * np.sqrt(source.mass / plan.sum(axis=1))[:, None] * np.sqrt(target.mass / plan.sum(axis=0))
    rotation = nearest_rotation(source.normals.T @ coupling @ target.normals)
    target_normals = target.normals @ rotation.T
    on_source = _blurred_squared_difference(source, source.normals, coupling @ target_normals)
    on_target = _blurred_squared_difference(target, target_normals, coupling.T @ source.normals)
    return (on_source / 2 + on_target / 2) ** 0.5


def _blurred_squared_difference(stand_in: CoarseStandIn, normals: Floats, partner_normals: Floats) -> float:
    """Compare the nodes' unit normals with the area-weighted ones that the match brings to them."""
    kernel = stand_in.gaussian_weights(_BLUR_RADIUS)
    difference = kernel @ (partner_normals - stand_in.mass[:, None] * normals) / (kernel @ stand_in.mass)[:, None]
    return float(stand_in.mass @ (difference**2).sum(axis=1))


def _strain_term(candidate: Candidate) -> float:
    """Return the root mean square of the log ratio of geodesic distances: the stretch that the SRNF cannot see."""
    regions = candidate.source.regions(_BLUR_RADIUS) * candidate.weights
    regions /= regions.sum(axis=1, keepdims=True)
    images = (regions / candidate.weights) @ candidate.plan
    source_distances = regions @ candidate.source.distances @ regions.T
    target_distances = images @ candidate.target.distances @ images.T
    ratios = (source_distances + 1e-4) / (target_distances + 1e-4)
    return float(np.sqrt(np.mean(np.log(ratios) ** 2)))


def elastic_distance(candidate: Candidate) -> float:
    """Return the distance between two stand-ins under one soft match, from its SRNF term and its strain."""
    return float(np.hypot(srnf_term(candidate), _STRAIN_WEIGHT * _strain_term(candidate)))


def pair_distances(meshes: list[Mesh], pairs: list[Pair], executor: Executor | None, cache: Cache) -> Floats:
    """Measure elastic distances. Unless all meshes share their faces, all pairs are registered, so they have one scale.

    Parameters
    ----------
    meshes : the collection.
    pairs : p pairs of indices into it.
    executor : where the work goes, or None for local processes.
    cache : where finished pairs are found and stored.

    Returns
    -------
    (p,) distances at unit area.
    """
    if all(share_faces(meshes[0], mesh) for mesh in meshes):
        return _distances_in_correspondence(meshes, pairs)

    keys = [mesh_key(mesh) for mesh in meshes]
    cached = cache.load_distances()
    distances: dict[Pair, float] = {}
    pairs_by_tile = defaultdict(list)
    for first, second in pairs:
        pair_key = frozenset((keys[first], keys[second]))
        if keys[first] == keys[second]:
            distances[first, second] = 0.0
        elif pair_key in cached:
            distances[first, second] = cached[pair_key]
        else:
            pairs_by_tile[first // _TILE_SIZE, second // _TILE_SIZE].append((first, second))
    tiles = list(pairs_by_tile.values())
    missing_pairs = [pair for tile in tiles for pair in tile]
    needed = _indices_in(missing_pairs)

    # On the progress bar, preparing a shape counts as much as comparing two pairs.
    preparing_share = 2 * len(needed) / (2 * len(needed) + len(missing_pairs) + 1)
    with stage(0, preparing_share):
        results = map_unordered(coarse_stand_in, [(meshes[index],) for index in needed], executor, "Preparing")
        stand_ins = {needed[task]: stand_in for task, stand_in in results}

    tasks = []
    for tile in tiles:
        tile_stand_ins = {index: stand_ins[index] for index in _indices_in(tile)}
        tasks.append((tile_stand_ins, tile))
    with stage(preparing_share, 1):
        for task, tile_distances in map_unordered(_tile_distances, tasks, executor, "Comparing"):
            tile = tiles[task]
            distances.update(zip(tile, tile_distances, strict=True))
            cache.save_distances([(keys[first], keys[second], distances[first, second]) for first, second in tile])
    return np.array([distances[pair] for pair in pairs])


def _indices_in(pairs: list[Pair]) -> list[int]:
    return sorted({index for pair in pairs for index in pair})


def _tile_distances(stand_ins: dict[int, CoarseStandIn], pairs: list[Pair]) -> list[float]:
    distances = []
    for first, second in pairs:
        matches = candidate_matches(stand_ins[first], stand_ins[second])
        distances.append(min(elastic_distance(match) for match in matches))
    return distances


def _distances_in_correspondence(meshes: list[Mesh], pairs: list[Pair]) -> Floats:
    """Return the paper's ‖q₁ − O q₂‖ for meshes that share their faces."""
    surface = Prepared(meshes[0]).parting_in([mesh.vertices for mesh in meshes])
    fields = []
    for mesh in meshes:
        if not face_areas(mesh.vertices, mesh.faces).any():
            raise SrnfError(f"{label_of(mesh)} has no area. Leave it out.")
        unit_area_points, _, _ = normalise_to_unit_area(mesh.vertices[surface.originals], surface.faces)
        fields.append(mesh_srnf(unit_area_points, surface.faces))
    return np.sqrt([squared_distance(fields[first], fields[second]) for first, second in pairs])


def pair_distances_up_to_reflection(
    meshes: list[Mesh], pairs: list[Pair], executor: Executor | None, cache: Cache
) -> tuple[Floats, Flags]:
    """Measure each distance to the nearer of a shape and its mirror image.

    Parameters
    ----------
    meshes, pairs, executor, cache : as for `pair_distances`, with k meshes and p pairs.

    Returns
    -------
    distances : (p,) at unit area.
    is_opposite : (k,) true for the shapes whose handedness is not the first one's.
    """
    count = len(meshes)
    mirror_images = [mirror_image(mesh) for mesh in meshes]
    mirrored_pairs = [(first, second + count) for first, second in pairs]
    plain, mirrored = pair_distances(meshes + mirror_images, pairs + mirrored_pairs, executor, cache).reshape(2, -1)

    # Each pair votes on whether its two have one handedness. The leading eigenvector is the split that suits most.
    votes = np.zeros((count, count))
    rows, columns = np.transpose(pairs)
    votes[rows, columns] = np.tanh(_VOTE_SHARPNESS * (mirrored - plain) / (mirrored + plain + 1e-300))
    _, eigenvectors = np.linalg.eigh(votes + votes.T)
    handedness = eigenvectors[:, -1]
    return np.minimum(plain, mirrored), handedness * handedness[0] < 0
