"""Made-up segmentations that are as unkind as real ones: thin, curved and unlike, in coarse and unequal voxels."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import srnf_core as srnf
from kit.characters import Array

_VOXELS = (1, 1, 1), (0.9, 1.5, 0.9), (1, 2, 1), (0.8, 0.8, 2), (1.2, 1.2, 1.5), (1, 3, 1)  # millimetres


def hippocampus(number: int) -> tuple[Array, Array]:
    """A mask with a wide hooked head, a flat body and a thin tail, traced roughly slice by slice; and its voxel."""
    random = np.random.default_rng(number)
    voxel, along = np.array(_VOXELS[number % len(_VOXELS)]), np.linspace(0, 1, 60)

    def varied(*values: float, by: float) -> Array:
        own = np.interp(along, np.linspace(0, 1, len(values)), values * random.lognormal(0, by, len(values)))
        return ndimage.gaussian_filter1d(own, 4, mode="nearest")

    spine = np.column_stack(
        [
            varied(9, 2, -2, -3, 0, 9, by=0.35),
            varied(-15, -17, -7, 4, 14, 19, by=0.1),
            varied(2, -3, -2, 0, 4, 10, by=0.35),
        ]
    )
    wide, high = varied(4, 8.5, 7, 5.5, 5, 2.5, by=0.2), varied(2.5, 4.5, 3.2, 2.6, 2.3, 1.4, by=0.2)
    grid = np.moveaxis(np.indices(np.ceil(70 / voxel).astype(int)), 0, -1) * voxel - 35
    points = (grid @ Rotation.from_rotvec(random.normal(0, 0.25, 3)).as_matrix()).astype(np.float32)
    depth = np.full(grid.shape[:3], -np.inf)
    for centre, width, height in zip(spine, wide, high, strict=True):
        depth = np.maximum(
            depth, height * (1 - np.linalg.norm((points - centre) / [width, min(width, 4), height], axis=-1))
        )
    noise = ndimage.gaussian_filter(
        random.normal(size=depth.shape), 1.3 / voxel * (np.arange(3) != voxel.argmax()) + 0.4
    )
    return depth + random.uniform(0.4, 1) * noise / noise.std() > 0, voxel


def voxel_surface(filled: Array, voxel: Array | float = 1.0) -> srnf.Mesh:
    """The outer sides of the filled cubes."""
    filled, quads = np.pad(filled, 1), []
    for axis, (step, right, up) in enumerate(np.roll(np.eye(3, dtype=int), -shift, axis=0) for shift in range(3)):
        cells = np.argwhere(np.diff(filled, axis=axis))
        corners = (cells + step)[:, None] + [0 * up, right, right + up, up]
        quads.append(np.where(filled[tuple(cells.T)][:, None, None], corners, corners[:, ::-1]))
    points, faces = np.unique(np.concatenate(quads).reshape(-1, 3), axis=0, return_inverse=True)
    return srnf.Mesh(points * voxel, faces.reshape(-1, 4), name="scan")
