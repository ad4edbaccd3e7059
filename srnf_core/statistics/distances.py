"""The elastic distance between all pairs of a collection, at unit area."""

from collections import defaultdict
from concurrent.futures import Executor

import numpy as np

from ..character.character import Character
from ..geometry.measures import face_areas, normalised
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
from .cache import Cache, digest
from .pool import each_result

_COARSE_NODES = 480
_BLUR, _STRAIN_WEIGHT = 0.06, 1.5
_TILE = 5  # a task is the pairs between two runs of this many shapes

Pair = tuple[int, int]


def coarse_of(mesh: Mesh) -> CoarseStandIn:
    return Shape(Character(Prepared(mesh)), _COARSE_NODES).coarse


def candidates(first: CoarseStandIn, second: CoarseStandIn) -> list[Candidate]:
    # The order must not depend on the list's, or the matrix would change with it.
    source, target = sorted((first, second), key=lambda coarse: float(coarse.remoteness @ coarse.mass))
    return quick_candidates(source, target)


def srnf_term(candidate: Candidate) -> float:
    """‖q₁ − O (q₂, γ)‖ for a soft match, in which each patch shares its area out among its partners.

    The difference is blurred, since below that scale it shows only how the two were meshed.
    """
    source, target, plan = candidate.source, candidate.target, candidate.plan
    shared = plan * np.sqrt(source.mass / plan.sum(axis=1))[:, None] * np.sqrt(target.mass / plan.sum(axis=0))
    turned = target.normals @ nearest_rotation(source.normals.T @ shared @ target.normals).T
    squared = 0.0
    for own, normals, arrived in (
        (source, source.normals, shared @ turned),
        (target, turned, shared.T @ source.normals),
    ):
        bells = own.bells(_BLUR)
        difference = bells @ (arrived - own.mass[:, None] * normals) / (bells @ own.mass)[:, None]
        squared += float(own.mass @ (difference**2).sum(axis=1)) / 2
    return squared**0.5


def strain_term(candidate: Candidate) -> float:
    """How much the match changes distances along the surface, which the SRNF cannot see."""
    source, target = candidate.source, candidate.target
    regions = source.regions(_BLUR) * candidate.weights
    regions /= regions.sum(axis=1, keepdims=True)
    images = (regions / candidate.weights) @ candidate.plan
    ratios = (regions @ source.distances @ regions.T + 1e-4) / (images @ target.distances @ images.T + 1e-4)
    return float(np.sqrt(np.mean(np.log(ratios) ** 2)))


def elastic_distance(candidate: Candidate) -> float:
    return float(np.hypot(srnf_term(candidate), _STRAIN_WEIGHT * strain_term(candidate)))


def _tile(stand_ins: dict[int, CoarseStandIn], pairs: list[Pair]) -> list[float]:
    return [min(map(elastic_distance, candidates(stand_ins[first], stand_ins[second]))) for first, second in pairs]


def _in_correspondence(meshes: list[Mesh], pairs: list[Pair]) -> Floats:
    surface = Prepared(meshes[0]).parting_in([mesh.vertices for mesh in meshes])
    fields = []
    for mesh in meshes:
        if not face_areas(mesh.vertices, mesh.faces).any():
            raise SrnfError(f"{label_of(mesh)} has no area. Leave it out.")
        fields.append(mesh_srnf(normalised(mesh.vertices[surface.originals], surface.faces)[0], surface.faces))
    return np.sqrt([squared_distance(fields[first], fields[second]) for first, second in pairs])


def pair_distances(meshes: list[Mesh], pairs: list[Pair], executor: Executor | None, cache: Cache) -> Floats:
    """Unless all share their faces, every pair is registered, so that one matrix has one scale."""
    if all(share_faces(meshes[0], mesh) for mesh in meshes):
        return _in_correspondence(meshes, pairs)
    keys, known = [digest(mesh) for mesh in meshes], cache.distances()
    found: dict[Pair, float] = {}
    tiles = defaultdict(list)
    for first, second in pairs:
        value = 0.0 if keys[first] == keys[second] else known.get(frozenset((keys[first], keys[second])))
        if value is None:
            tiles[first // _TILE, second // _TILE].append((first, second))
        else:
            found[first, second] = value
    groups = list(tiles.values())
    needed = sorted({number for group in groups for pair in group for number in pair})
    share = 2 * len(needed) / (2 * len(needed) + sum(map(len, groups)) + 1)
    with stage(0, share):
        results = each_result(coarse_of, [(meshes[number],) for number in needed], executor, "Preparing")
        stand_ins = {needed[task]: coarse for task, coarse in results}
    tasks = [({number: stand_ins[number] for pair in group for number in pair}, group) for group in groups]
    with stage(share, 1):
        for task, values in each_result(_tile, tasks, executor, "Comparing"):
            found.update(zip(groups[task], values, strict=True))
            cache.add_distances([(keys[first], keys[second], found[first, second]) for first, second in groups[task]])
    return np.array([found[pair] for pair in pairs])


def either_hand(meshes: list[Mesh], pairs: list[Pair], executor: Executor | None, cache: Cache) -> tuple[Floats, Flags]:
    """Each distance to the nearer of a shape and its mirror image, and which shapes differ in hand from the first."""
    count, both = len(meshes), meshes + list(map(mirror_image, meshes))
    crossed = [(first, second + count) for first, second in pairs]
    plain, mirrored = pair_distances(both, pairs + crossed, executor, cache).reshape(2, -1)
    alike = np.zeros((count, count))
    alike[tuple(np.transpose(pairs))] = np.tanh(10 * (mirrored - plain) / (mirrored + plain + 1e-300))
    # Each pair votes on whether its two are of one hand, and the split that pleases most votes wins.
    hands = np.linalg.eigh(alike + alike.T)[1][:, -1]
    return np.minimum(plain, mirrored), hands * hands[0] < 0
