"""Classification: the paper's table 3 on SHREC07, and its brain study on two groups."""

from argparse import Namespace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

import srnf_core as srnf
from kit.characters import Array
from srnf_core.cli.listing import listing
from srnf_core.geometry.measures import lengths, normalise_to_unit_area, principal_axes
from srnf_core.geometry.procrustes import fit_similarity
from srnf_core.matching.coarse.geodesics import CoarseStandIn
from srnf_core.statistics import distances

from ..common import in_parallel, research, show, shrec_numbers, timed, turned


def _scores(matrix: Array, labels: Array) -> str:
    classifiers = [srnf.GaussianClassifier(metric="precomputed")]
    classifiers += [srnf.NearestNeighbourClassifier(n_neighbors=k, metric="precomputed") for k in (1, 3)]  # type: ignore[misc]
    scores = [srnf.leave_one_out(classifier, matrix, labels).accuracy for classifier in classifiers]
    return "Gaussian {:.1%}, 1-NN {:.1%}, 3-NN {:.1%}".format(*scores)


def _mesh(folder: Path, number: int) -> srnf.Mesh:
    mesh = turned(srnf.load(folder / "Meshes" / f"{number}.off"), number)
    return srnf.Mesh(normalise_to_unit_area(mesh.vertices, mesh.faces)[0], mesh.faces)


def _unregistered(mesh: srnf.Mesh) -> list[Array]:
    surface = srnf.SphericalSurface.from_mesh(mesh, degree=16)
    return [(np.sqrt(surface.weights)[..., None] * values).ravel() for values in (surface.srnf(), surface.points)]


def _icp(first: CoarseStandIn, second: CoarseStandIn) -> float:
    """The best of four starts on the axes of inertia."""
    own, other = (stand_in.points[::2] @ principal_axes(stand_in.points, stand_in.mass) for stand_in in (first, second))
    tree, gaps = cKDTree(other), []
    for signs in ([1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]):
        points = own * signs
        for _ in range(6):
            points = np.asarray(fit_similarity(points, other[tree.query(points)[1]]).rigid()(points), float)
        gaps.append(np.sqrt(np.mean(tree.query(points)[0] ** 2) + np.mean(cKDTree(points).query(other)[0] ** 2)))
    return min(gaps)


def _row(first: CoarseStandIn, others: list[CoarseStandIn]) -> list[list[float]]:
    """Our distance, then three more from the same pass: its SRNF term, the matched surfaces' distance, and ICP's."""
    rows = []
    for second in others:
        best = min(distances.candidate_matches(first, second), key=distances.elastic_distance)
        own, matched = best.source.points, best.pull_back(best.target.points)
        gap = np.sqrt(
            best.source.mass @ lengths(fit_similarity(own, matched, best.source.mass).rigid()(own) - matched) ** 2
        )
        rows.append([distances.elastic_distance(best), distances.srnf_term(best), gap, _icp(first, second)])
    return rows


def _all_pairs(meshes: list[srnf.Mesh]) -> Array:
    stand_ins = in_parallel(distances.coarse_stand_in, meshes)
    rows = in_parallel(_row, stand_ins, [stand_ins[number + 1 :] for number in range(len(stand_ins))])
    matrices = np.zeros((4, len(meshes), len(meshes)))
    for (first, second), values in zip(
        combinations(range(len(meshes)), 2), (row for run in rows for row in run), strict=True
    ):
        matrices[:, first, second] = matrices[:, second, first] = values
    return matrices


def _two_groups(options: Namespace) -> None:
    listed, random = (
        listing(options.data / "two-groups" / "labels.csv", options.out, None, None).entries,
        np.random.default_rng(0),
    )
    matrix, labels = (
        srnf.distance_matrix([srnf.load(entry.path) for entry in listed]),
        [entry.label for entry in listed],
    )
    for kind in (srnf.GaussianClassifier, srnf.NearestNeighbourClassifier):
        scores = srnf.leave_one_out(kind(metric="precomputed"), matrix, labels, permutations=999)
        shuffled = [
            srnf.leave_one_out(kind(metric="precomputed"), matrix, random.permutation(labels)).accuracy
            for _ in range(200)
        ]
        show(
            f"two groups, {kind.__name__}",
            f"{scores.accuracy:.1%}, p = {scores.p_value:.3f}; shuffled {np.mean(shuffled):.1%}",
        )


def run(options: Namespace) -> None:
    _two_groups(options)
    numbers = shrec_numbers()
    meshes, labels = [_mesh(research(options, "shrec"), number) for number in numbers], (np.array(numbers) - 1) // 20
    matrices, seconds = timed(_all_pairs, meshes)
    assert np.allclose(srnf.distance_matrix(meshes[:3]), matrices[0, :3, :3], atol=1e-4)
    for name, matrix in zip(
        ("elastic distance", "its SRNF term alone", "elastic, in surface space", "ICP"), matrices, strict=True
    ):
        show(name, _scores(matrix, labels))
    show(f"all {len(meshes) * (len(meshes) - 1) // 2} pairs for those four", f"{seconds / 60:.1f} minutes")
    for name, table in zip(
        ("SRNF", "surface"), np.array(in_parallel(_unregistered, meshes)).transpose(1, 0, 2), strict=True
    ):
        show(f"no registration, in {name} space", _scores(np.array([lengths(table - row) for row in table]), labels))
