"""A scan as it comes: huge, with loose scraps, and perhaps on a base."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.closest_points import Projector
from ..geometry.measures import area_normals, face_areas, lengths, sum_rows_by_label, unit, vertex_areas, vertex_normals
from ..geometry.sampling import systematic_sample
from ..geometry.topology import components, half_edges, twin_half_edges
from ..mesh.model import Mesh
from ..mesh.prepared import Prepared
from ..support.types import Flags, Floats, Ints

_FINE_VERTICES = 120_000  # that are kept for the last fit
_COARSE_VERTICES = 15_000  # and for the match
_PROBES = 8000
_SCRAP = 0.01  # share of the largest part's area, below which a part is a scrap
_ALIKE = 0.5, 0.9  # cosines between normals, over which a closest point comes to be on the same surface
_PLANES_TRIED = 60
_LEVEL = 0.99  # cosine between the normals of one plane
_PLANE_THICKNESS = 0.004  # of the size
_BASE = 0.1  # share of the area: a plane this much larger than any of the template's is a base


class Closest(NamedTuple):
    """For each of k points, the closest point of a scan."""

    places: Floats  # (k, 3)
    normals: Floats  # (k, 3) outward
    on_the_rim: Flags  # (k,) whether that is at a hole or where the scan ends, so that the true place is missing


class Scan:
    """A scan, cleaned and reduced.

    Parameters
    ----------
    mesh : as it came.
    template : what is to be wrapped onto it, which says how much of it may be flat.

    Attributes
    ----------
    coarse : a lighter mesh of it, for matching.
    probes, probed_area : (k, 3) evenly spread points with their (k, 3) normals, and the area that they share.
    """

    def __init__(self, mesh: Mesh, template: Prepared) -> None:
        fine = Prepared(Mesh(*_clustered(mesh.vertices, mesh.faces, _FINE_VERTICES), name=mesh.name))
        vertices, faces = fine.surface.vertices, fine.surface.faces
        faces = _without_scraps(vertices, _without_base(vertices, faces, template))
        used, faces = np.unique(faces, return_inverse=True)
        self._vertices = vertices = vertices[used]
        faces = faces.reshape(-1, 3)
        self.coarse = Prepared(Mesh(*_clustered(vertices, faces, _COARSE_VERTICES), name=mesh.name))
        self._normals = vertex_normals(vertices, faces)
        self._rim = np.zeros(len(vertices))
        self._rim[half_edges(faces)[twin_half_edges(faces)[1]]] = 1
        areas = vertex_areas(vertices, faces)
        chosen = systematic_sample(areas, _PROBES)
        self.probes = vertices[chosen], self._normals[chosen]
        self.probed_area = float(areas.sum())
        self._projector = Projector(vertices, faces)

    def closest(self, points: Floats) -> Closest:
        """Project (k, 3) points onto it."""
        found = self._projector(points, candidates=4)
        return Closest(found.sample(self._vertices), unit(found.sample(self._normals)), found.sample(self._rim) > 0.9)

    def correspondences(self, points: Floats, normals: Floats, reach: float) -> tuple[Closest, Floats]:
        """Project (k, 3) points that have these normals. The (k,) weights fade over `reach`, and are 0 at a hole."""
        closest = self.closest(points)
        agreement = np.einsum("ij,ij->i", normals, closest.normals)
        weights = np.interp(agreement, _ALIKE, (0, 1)) * ~closest.on_the_rim
        return closest, weights * np.exp(-((lengths(closest.places - points) / reach) ** 2))

    def coarse_vertices_at(self, points: Floats) -> Ints:
        """Return the vertices of `coarse` that are nearest to (k, 3) points."""
        return cKDTree(self.coarse.vertices).query(points)[1]


def _clustered(vertices: Floats, faces: Ints, count: int) -> tuple[Floats, Ints]:
    """Vertex clustering (Rossignac and Borrel, 1993) down to about this count, if the mesh has far more."""
    if len(faces) < 3 * count:
        return vertices, faces
    cell = np.sqrt(1.5 * face_areas(vertices, faces).sum() / count)
    cells = np.floor((vertices - vertices.min(axis=0)) / cell).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    _, cluster, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    faces = cluster[faces]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return sum_rows_by_label(cluster, vertices, len(sizes)) / sizes[:, None], faces


def _without_scraps(vertices: Floats, faces: Ints) -> Ints:
    part = components(half_edges(faces), len(vertices))[faces[:, 0]]
    areas = np.bincount(part, face_areas(vertices, faces))
    return faces[areas[part] > _SCRAP * areas.max()]


def _largest_plane(vertices: Floats, faces: Ints) -> tuple[float, Floats, float]:
    """The share of the area that lies in one plane, with that plane's normal and offset."""
    normals = area_normals(vertices, faces)
    chosen = systematic_sample(lengths(normals), 4000)
    centres = vertices[faces[chosen]].mean(axis=1)
    directions = unit(normals[chosen])
    tried = directions[:: len(chosen) // _PLANES_TRIED]
    offsets = np.einsum("ij,ij->i", tried, centres[:: len(chosen) // _PLANES_TRIED])
    thickness = _PLANE_THICKNESS * np.sqrt(lengths(normals).sum())
    shares = np.mean((directions @ tried.T > _LEVEL) & (np.abs(centres @ tried.T - offsets) < thickness), axis=0)
    best = shares.argmax()
    return float(shares[best]), tried[best], float(offsets[best])


def _without_base(vertices: Floats, faces: Ints, template: Prepared) -> Ints:
    """Cut the scan off just above a large plane that it stands on. A slab has two, so that is tried twice."""
    own_share = _largest_plane(template.surface.vertices, template.surface.faces)[0]
    for _ in range(2):
        share, normal, offset = _largest_plane(vertices, faces)
        if share < own_share + _BASE:
            break
        areas = face_areas(vertices, faces)
        heights = (vertices @ normal - offset)[faces] / (_PLANE_THICKNESS * np.sqrt(areas.sum()))
        sides = [(sign * heights > 1).all(axis=1) for sign in (1, -1)]
        standing = max(sides, key=lambda side: np.ptp(heights[side]) if side.any() else 0)
        if not standing.any():
            break
        faces = faces[standing]
    return faces
