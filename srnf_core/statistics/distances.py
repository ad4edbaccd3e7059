"""The elastic distance between all pairs of a collection, at unit area."""

from collections import defaultdict
from concurrent.futures import Executor

import numpy as np

from .._progress import stage
from .._types import Floats
from ..inversion.srnf_map import squared_distance
from ..inversion.vertex_basis import mesh_srnf
from ..mesh.geometry import nearest_rotation, normalised, unit
from ..mesh.model import Mesh
from ..mesh.repair import repair
from ..registration.coarse import Candidate
from ..registration.outline import Outline
from ..registration.search import QUICK, best_candidates
from ..registration.shape import Shape
from .cache import Cache, digest
from .pool import each_result

_OUTLINE_NODES = 480
_TILE = 5  # a task is the pairs between two runs of this many shapes

Pair = tuple[int, int]


def outline_of(mesh: Mesh) -> Outline:
    return Shape(mesh, _OUTLINE_NODES).outline


def candidates(first: Outline, second: Outline) -> list[Candidate]:
    # The order must not depend on the list's, or the matrix would change with it.
    source, target = sorted((first, second), key=lambda outline: float(outline.remoteness @ outline.mass))
    return best_candidates(source, target, np.empty((0, 2), np.int64), QUICK)


def srnf_distance(candidate: Candidate) -> float:
    """‖q₁ − O (q₂, γ)‖ for a soft match, in which each patch shares its area out among its partners."""
    source, target, plan = candidate.source, candidate.target, candidate.plan
    shared = plan * np.sqrt(source.mass / plan.sum(axis=1))[:, None] * np.sqrt(target.mass / plan.sum(axis=0))
    correlation = (unit(source.normals).T @ shared @ unit(target.normals)).astype(float)
    return float(np.sqrt(max(2 - 2 * np.sum(nearest_rotation(correlation) * correlation), 0)))


def _tile(outlines: dict[int, Outline], pairs: list[Pair]) -> list[float]:
    return [min(map(srnf_distance, candidates(outlines[first], outlines[second]))) for first, second in pairs]


def _same_faces(meshes: list[Mesh], pairs: list[Pair]) -> list[float]:
    used = sorted({number for pair in pairs for number in pair})
    surface = repair(meshes[used[0]], [meshes[number].vertices for number in used])
    fields = {n: mesh_srnf(normalised(meshes[n].vertices[surface.originals], surface.faces)[0], surface.faces) for n in used}
    return [np.sqrt(squared_distance(fields[first], fields[second])) for first, second in pairs]


def pair_distances(meshes: list[Mesh], pairs: list[Pair], executor: Executor | None, cache: Cache) -> Floats:
    keys, known, family = [digest(mesh) for mesh in meshes], cache.distances(), _families(meshes)
    found: dict[Pair, float] = {}
    alike, tiles = defaultdict(list), defaultdict(list)
    for first, second in pairs:
        if family[first] == family[second]:
            alike[family[first]].append((first, second))
        elif (value := known.get(frozenset((keys[first], keys[second])))) is not None:
            found[first, second] = value
        else:
            tiles[first // _TILE, second // _TILE].append((first, second))
    for group in alike.values():
        found.update(zip(group, _same_faces(meshes, group), strict=True))

    groups = list(tiles.values())
    needed = sorted({number for group in groups for pair in group for number in pair})
    share = 2 * len(needed) / (2 * len(needed) + sum(map(len, groups)) + 1)
    with stage(0, share):
        results = each_result(outline_of, [(meshes[number],) for number in needed], executor, "Preparing")
        outlines = {needed[task]: outline for task, outline in results}
    tasks = [({number: outlines[number] for pair in group for number in pair}, group) for group in groups]
    with stage(share, 1):
        for task, values in each_result(_tile, tasks, executor, "Comparing"):
            found.update(zip(groups[task], values, strict=True))
            cache.add_distances([(keys[first], keys[second], found[first, second]) for first, second in groups[task]])
    return np.array([found[pair] for pair in pairs])


def _families(meshes: list[Mesh]) -> list[int]:
    """For each mesh, the first with the same faces."""
    leaders: list[int] = []
    family = []
    for number, mesh in enumerate(meshes):
        family.append(next((leader for leader in leaders if meshes[leader]._shares_faces(mesh)), number))
        if family[-1] == number:
            leaders.append(number)
    return family
