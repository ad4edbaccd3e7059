"""Placing a small piece, such as a head or a hand, on the end of a limb by a similarity.

Each tip of the whole is tried with caps of many sizes. A cap is the surface within some geodesic distance of the tip.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from ...character.character import Character
from ...geometry.measures import lengths, mean_point, principal_axes, unit
from ...geometry.procrustes import Similarity, fit_similarity, swing
from ...geometry.sampling import systematic_sample
from ...mesh.stand_in import StandIn
from ...support.types import Floats, Ints
from ..coarse.candidate import squared_distances
from ..coarse.shape import Shape

_SAMPLES = 220  # vertices of the part, and of a cap
_CAP_SHARES = 0.012 * 1.3 ** np.arange(14)  # of the whole's area: from a hand to a bust
_TWISTS = 12  # about a cap's axis
_FOLLOWED_UP = 4  # trials at each tip that go on to ICP
_NORMAL_WEIGHT = 0.1
_CUT_OPEN = 0.03  # length of the mean normal
_LANDMARK_SLACK = 1.3  # times the depth of a cap
_ICP_STEPS = 12
_TRIMMED_SHARE = 0.75  # of the cap that counts in each step
_STANDING_TRACE = 2.8  # of a rotation that is small enough to leave the part as it stands
_STANDING_FACTOR = 0.85  # of the misfit, for such a rotation


class RigidPlacement(NamedTuple):
    """One place for a part on a whole."""

    misfit: float  # a length at the part's unit area
    transform: Similarity  # from the part's working mesh to the whole's


class _Trial(NamedTuple):
    cost: float
    transform: Similarity
    cap_samples: Ints


def place_rigidly(part: Character, whole: Shape, landmarks: Ints) -> list[RigidPlacement]:
    """Find the best placement of a part at each of a whole's tips.

    Parameters
    ----------
    part, whole : the two meshes.
    landmarks : (k, 2) vertices of their working meshes. Caps that do not reach them are passed over.

    Returns
    -------
    At most one placement for each tip, best first.
    """
    mesh = whole.levels[0]
    samples = systematic_sample(part.working.mass, _SAMPLES)
    points = part.working.points[samples]
    normals = part.working.normals[samples]
    directions = _outward_directions(part.working)
    tree = cKDTree(mesh.points, balanced_tree=False)
    placements = []
    for tip in whole.coarse.tips.tolist():
        trials: list[_Trial] = []
        for cap in _caps(whole, tip, landmarks[:, 1]):
            trials.extend(_try_rotations(points, normals, directions, mesh, cap))
        trials.sort(key=lambda trial: trial.cost)
        refined = [_icp(points, normals, mesh, tree, trial) for trial in trials[:_FOLLOWED_UP]]
        if refined:
            placements.append(min(refined, key=lambda placement: placement.misfit))
    return sorted(placements, key=lambda placement: placement.misfit)


def _outward_directions(mesh: StandIn) -> Floats:
    """The directions in which a part may point: along its length, and away from its cut or else up."""
    mean_normal = mean_point(mesh.normals, mesh.mass)
    long_axis = principal_axes(mesh.points, mesh.mass)[:, 0]
    if lengths(mean_normal) > _CUT_OPEN:
        return unit(np.array([mean_normal, long_axis, -long_axis]))
    return unit(np.array([long_axis, -long_axis, [0.0, 0, 1]]))


def _caps(whole: Shape, tip: int, landmarks: Ints) -> Iterator[Ints]:
    """The vertices of ever larger caps around a tip."""
    depths = whole.upsample(whole.coarse.distances[tip].astype(float), -1)
    order = np.argsort(depths)
    areas = np.cumsum(whole.levels[0].mass[order])
    for share in _CAP_SHARES:
        cap = order[: max(int(np.searchsorted(areas, share)), 3)]
        if not len(landmarks) or depths[landmarks].max() <= _LANDMARK_SLACK * depths[cap[-1]]:
            yield cap


def _try_rotations(points: Floats, normals: Floats, directions: Floats, mesh: StandIn, cap: Ints) -> Iterator[_Trial]:
    """Score the part on a cap as it stands, and with each of its `directions` along the cap's axis at each twist."""
    mass = mesh.mass[cap]
    samples = cap[systematic_sample(mass, _SAMPLES)]
    size = np.sqrt(mass.sum())
    centre = mean_point(mesh.points[cap], mass)
    axis = unit(mean_point(mesh.normals[cap], mass))
    cap_keys = np.hstack([(mesh.points[samples] - centre) / size, _NORMAL_WEIGHT * mesh.normals[samples]])
    cap_keys = cap_keys.astype(np.float32)
    angles = np.arange(_TWISTS)[:, None] * 2 * np.pi / _TWISTS
    twists = Rotation.from_rotvec(angles * axis)
    rotations = [np.eye(3)]
    for direction in directions:
        rotations.extend((twists * Rotation.from_rotvec(swing(direction, axis))).as_matrix())
    for rotation in rotations:
        keys = np.hstack([points @ rotation.T, _NORMAL_WEIGHT * normals @ rotation.T]).astype(np.float32)
        squared = squared_distances(keys[::2], cap_keys[::2])
        chamfer = float(squared.min(axis=0).mean() + squared.min(axis=1).mean())
        yield _Trial(chamfer, Similarity(rotation, size, np.zeros(3), centre), samples)


def _icp(points: Floats, normals: Floats, mesh: StandIn, tree: cKDTree, trial: _Trial) -> RigidPlacement:
    """ICP (Besl and McKay, 1992) in both directions. The pairs from the cap alone keep the part from shrinking."""
    transform = trial.transform
    cap_points = mesh.points[trial.cap_samples]
    for _ in range(_ICP_STEPS):
        placed = transform(points)
        distances, partners = tree.query(placed)
        cap_distances, cap_partners = cKDTree(placed).query(cap_points)
        inliers = cap_distances <= np.quantile(cap_distances, _TRIMMED_SHARE)
        starts = np.vstack([points, points[cap_partners[inliers]]])
        goals = np.vstack([mesh.points[partners], cap_points[inliers]])
        transform = fit_similarity(starts, goals)
    normal_residuals = lengths(normals @ transform.rotation.T - mesh.normals[partners])
    plane_distances = np.abs(np.einsum("ij,ij->i", placed - mesh.points[partners], mesh.normals[partners]))
    position_residuals = np.maximum(plane_distances, distances / 2) / (transform.scale + 1e-30)
    misfit = float(np.mean(position_residuals + _NORMAL_WEIGHT * normal_residuals))
    if np.trace(transform.rotation) > _STANDING_TRACE:
        misfit *= _STANDING_FACTOR
    return RigidPlacement(misfit, transform)
