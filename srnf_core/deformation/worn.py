"""A source's poses on a target that lies on it: clothes keep their distance from the skin, and bridge its gaps."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..mesh.filling import Filling
from ..mesh.geometry import fit_similarity, lengths, mean_point, unit, vertex_normals
from ..mesh.links import contacts
from ..mesh.operators import row_sums
from ..mesh.prepared import Prepared
from ..mesh.projection import FacePoints
from ..mesh.surface import Surface
from ..mesh.topology import best_in_groups, components, graph, members
from ..registration.match import Match
from ..support.threads import map_frames
from ..support.types import Flags, Floats, Ints
from .pullback import Gradients
from .transfer import Options

_SMALL = 0.03  # a part's radius, of the source's size: a button, a tooth or an eye stays rigid
_WALLS = 0.008  # of that size: surfaces this close are the two walls of one cloth, or layers that lie together
_LEAST_GAP = 0.3  # of its height above the skin at rest


def worn_poses(rest: Prepared, poses: Sequence[Floats], target: Prepared, match: Match, options: Options) -> Floats:
    """(k, n_target, 3). Each vertex moves by the affine map of the skin under it, or by a blend of its neighbours'."""
    source, surface = rest.parting_in(poses), target.surface
    onto, trust = (
        match.back.onto.take(surface.originals).renumbered(source.welded),
        match.back.confidence[surface.originals] > 0.5,
    )
    size, under = np.sqrt(source.mass.sum()), onto.sample(source.vertices)
    place = fit_similarity(surface.vertices, under, trust + 1e-300)
    is_copy = trust.any() and lengths(place(surface.vertices) - under)[trust].max() < 3e-4 * size
    own = place(surface.vertices) if is_copy else surface.vertices
    homeward = place.rotation / place.scale if is_copy else np.eye(3)
    offsets, at_matches = own - under, row_sums(onto.corners, onto.weights, len(source.vertices))
    normals = unit(at_matches @ vertex_normals(source.vertices, source.faces))
    height, rigid = np.einsum("ij,ij->i", offsets, normals), [] if is_copy else _rigid_groups(surface, size)
    trust = _rooted(surface, trust, lengths(offsets)) if not is_copy else trust
    pairs = np.column_stack(
        [np.arange(len(own)), cKDTree(own).query(own, [min(6, len(own))], distance_upper_bound=_WALLS * size)[1][:, 0]]
    )
    fill, gradients = Filling(surface, trust, pairs[pairs[:, 1] < len(own)]), Gradients(source, source.vertices.T)
    strained = np.zeros(len(source.vertices))
    for pose in poses if rigid else ():
        matrices = gradients(np.ascontiguousarray(pose[source.originals].T)).reshape(3, 3, -1)
        strained += np.sqrt(
            np.sum((np.einsum("kin,kjn->ijn", matrices, matrices) - np.eye(3)[..., None]) ** 2, axis=(0, 1))
        )
    anchors = [_anchors(group, onto, strained, source) for group in rigid]
    centred, results = own - own.mean(axis=0), np.empty((len(poses), *target.vertices.shape))
    hugging = np.flatnonzero(~trust & (height > 0) & (lengths(offsets) < 0.02 * size))

    def solve(index: int) -> None:
        posed = poses[index][source.originals]
        strain = at_matches @ (gradients(np.ascontiguousarray(posed.T)) - np.eye(3).reshape(9, 1)).T
        strain[np.abs(strain) < 1e-9] = 0
        skin = at_matches @ (posed - source.vertices)
        maps = fill(np.hstack([strain, skin + _applied(strain, offsets - centred)]))
        moves = maps[:, 9:] + _applied(maps[:, :9], centred)
        outward = unit(normals[hugging] + _applied(strain[hugging], normals[hugging]))
        gap = np.einsum("ij,ij->i", (offsets + moves - skin)[hugging], outward)
        moves[hugging] += np.clip(_LEAST_GAP * height[hugging] - gap, 0, 0.01 * size)[:, None] * outward
        for group, held in zip(rigid, anchors, strict=True):
            still = np.array_equal(posed[held], source.vertices[held])
            moves[group] = (
                0 if still else fit_similarity(source.vertices[held], posed[held]).rigid()(own[group]) - own[group]
            )
        results[index] = target.vertices + (options.strength * moves @ homeward)[surface.welded]

    list(map_frames(solve, range(len(poses)), max(len(rest.vertices), len(target.vertices)), "Transferring"))
    if options.pinned is not None:
        results[:, options.pinned] = target.vertices[options.pinned]
    return results


def _applied(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices.reshape(-1, 3, 3), vectors)


def _rooted(surface: Surface, trust: Flags, distance: Floats) -> Flags:
    """A part with no trusted vertex, such as a row of lashes, hangs on those nearest the skin."""
    trust = trust.copy()
    for part in members(surface.parts):
        if not trust[part].any():
            trust[part] = distance[part] <= np.quantile(distance[part], 0.1)
    return trust


def _rigid_groups(surface: Surface, size: float) -> list[Ints]:
    """Small parts that are no sheets along the skin. Each joins the larger one that it is set in, as teeth do gums."""
    parts, points, normals = members(surface.parts), surface.vertices, vertex_normals(surface.vertices, surface.faces)
    area, rigid = np.bincount(surface.parts, surface.mass), np.zeros(len(parts), bool)
    for number, part in enumerate(parts):
        mass = surface.mass[part]
        radius = np.sqrt(np.average(lengths(points[part] - mean_point(points[part], mass)) ** 2, weights=mass))
        rigid[number] = (
            radius < _SMALL * size and lengths(mean_point(normals[part], mass)) < 0.6 and area[number] > 2 * radius**2
        )
    if not rigid.any():
        return []
    touching = surface.parts[contacts(points, surface.parts, 0.0015 * size)]
    counts = graph(touching, len(parts)).tocoo()
    larger = (area[counts.col] > 1.5 * area[counts.row]) & rigid[counts.row] & rigid[counts.col]
    joined = np.column_stack([counts.row, counts.col])[larger][best_in_groups(counts.row[larger], -counts.data[larger])]
    group = components(joined, len(parts))
    return [np.concatenate([parts[number] for number in own]) for own in members(group) if rigid[own[0]]]


def _anchors(group: Ints, onto: FacePoints, strain: Floats, source: Surface) -> Ints:
    """The skin around a rigid part that the job strains least: the palate or the jaw, and not the lips."""
    around = np.unique(onto.corners[group])
    around = np.unique(source.faces[np.isin(source.faces, around).any(axis=1)])
    return around[np.argsort(strain[around], kind="stable")[: max(len(around) // 4, min(len(around), 8))]]
