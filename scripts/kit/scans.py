"""Scans whose true shape is known: remeshed, noisy copies of another shape of a template."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from kit.characters import Array
from kit.primitives import subdivided
from srnf_core import Mesh
from srnf_core.geometry.measures import face_areas, sum_rows_by_label, vertex_normals


def scan_of(points: Array, faces: Array, count: int, noise: float, seed: int = 0, rounds: int = 1) -> Mesh:
    """About `count` vertices on these faces, each moved along its normal by this standard deviation."""
    random = np.random.default_rng(seed)
    used, faces = np.unique(faces, return_inverse=True)
    points, faces = subdivided(points[used], faces.reshape(-1, 3), rounds)
    cell = np.sqrt(1.5 * face_areas(points, faces).sum() / count)
    cells = np.floor(points @ Rotation.random(None, seed).as_matrix() / cell).astype(int)
    # The two sides of an ear or of a finger stay apart.
    sides = np.round(0.6 * vertex_normals(points, faces)).astype(int)
    cluster = np.unique(np.hstack([cells, sides]), axis=0, return_inverse=True)[1].ravel()
    points = sum_rows_by_label(cluster, points, cluster.max() + 1) / np.bincount(cluster)[:, None]
    faces = cluster[faces]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return Mesh(points + random.normal(0, noise, (len(points), 1)) * vertex_normals(points, faces), faces, name="scan")


def another_person(head: Array, identity: Array, seed: int) -> Array:
    """A head in millimetres, moved along another identity and by smooth random fields of about 5 mm in all."""
    random = np.random.default_rng(seed)
    shape = head + random.uniform(-2, 2) * (identity - head)
    for width, count, amount in ((90, 8, 4.0), (30, 40, 1.3)):
        centres = head[random.choice(9409, count)]
        moves = random.normal(0, amount, (count, 3))
        for mirror in ([1, 1, 1], [-1, 1, 1]):
            shape += np.exp(-cdist(head, centres * mirror, "sqeuclidean") / width**2) @ (moves * mirror) / 2
    return shape
