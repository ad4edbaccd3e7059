"""Which parts of a mesh make its body, and which only ride on it."""

import numpy as np
from scipy.spatial import cKDTree

from ..support.types import Flags
from .surface import Surface

_MIN_MAIN_PART_AREA = 0.35  # of the whole area: with no part so large, all parts are the body
_MAX_ACCESSORY_AREA = 0.2  # of the main part's area
_MAX_ACCESSORY_DISTANCE = 0.09  # of the main part's size: a separate hand or tail reaches farther than this


def body_vertices(surface: Surface) -> Flags:
    """Return (n,) flags of the surface's vertices that are on the body, and not on an accessory."""
    part_areas = np.bincount(surface.parts, surface.mass)
    main_area = part_areas.max()
    if len(part_areas) == 1 or main_area < _MIN_MAIN_PART_AREA * part_areas.sum():
        return np.ones(len(surface.parts), bool)
    is_body_part = part_areas > _MAX_ACCESSORY_AREA * main_area
    on_large_part = is_body_part[surface.parts]
    large_faces = surface.faces[on_large_part[surface.faces[:, 0]]]
    face_centres = surface.vertices[large_faces.T].mean(axis=0)
    tree = cKDTree(np.concatenate([surface.vertices[on_large_part], face_centres]), balanced_tree=False)

    # A small part that stands out from the large ones belongs to the body too.
    max_distance = _MAX_ACCESSORY_DISTANCE * np.sqrt(main_area)
    small_part_points = surface.vertices[~on_large_part]
    # A rough search settles all but the few that lie near the limit.
    is_far = tree.query(small_part_points, eps=3)[0] > max_distance
    exact_distances = tree.query(small_part_points[is_far], distance_upper_bound=max_distance)[0]
    is_far[is_far] = exact_distances > max_distance
    is_body_part[surface.parts[~on_large_part][is_far]] = True
    return is_body_part[surface.parts]
