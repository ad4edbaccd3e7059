"""Which parts of a mesh make its body, and which only ride on it."""

import numpy as np
from scipy.spatial import cKDTree

from ..support.types import Flags
from .surface import Surface

_MAIN_BODY = 0.35  # of the area
_SMALL_PART = 0.2  # of the main body's area
_STANDS_OUT = 0.09  # of the main body's size: a separate hand or tail reaches farther than this


def body_vertices(surface: Surface) -> Flags:
    """Which vertices are on the body, and not on an accessory."""
    area = np.bincount(surface.parts, surface.mass)
    if len(area) == 1 or area.max() < _MAIN_BODY * area.sum():
        return np.ones(len(surface.parts), bool)
    large = area > _SMALL_PART * area.max()
    on_large = large[surface.parts]
    faces = surface.faces[on_large[surface.faces[:, 0]]]
    samples = np.concatenate([surface.vertices[on_large], surface.vertices[faces.T].mean(axis=0)])
    tree, reach = cKDTree(samples, balanced_tree=False), _STANDS_OUT * np.sqrt(area.max())
    # A rough search settles all but the few that lie near the limit.
    distance = tree.query(surface.vertices[~on_large], eps=3)[0]
    far = distance > reach
    far[far] = tree.query(surface.vertices[~on_large][far], distance_upper_bound=reach)[0] > reach
    large[surface.parts[~on_large][far]] = True
    return large[surface.parts]
