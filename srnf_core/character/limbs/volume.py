"""The inside of a mesh as a graph of cells, whatever its holes, layers and loose parts. Lengths are at unit area.

The mesh is filled with voxels, as in Dionne and de Lasa, "Geodesic Voxel Binding" (2013). Voxels are then merged into
cells, which are larger where they lie deeper.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import cKDTree

from ...geometry.measures import area_normals, face_areas, lengths, sum_by_label, unit
from ...geometry.subdivision import split_long_edges
from ...geometry.topology import adjacency_matrix, argmin_by_group, components, unique_edges
from ...mesh.links import part_links
from ...mesh.shell import find_shell
from ...support.types import Flags, Floats, Ints

PITCH = 0.01  # between voxels
_MOST_VOXELS = 4_000_000  # in the grid: a shape whose parts lie far apart gets larger ones
_HIDDEN = 4  # of the six directions along the axes: from so many a voxel must be hidden to be inside
# These lengths are in voxels.
_CRACK_WIDTH = 1.5  # the most between two skins that touch, with the difference of their normals counted in
_NORMAL_WEIGHT = 1.6  # what a unit of that difference counts for
_SOLID_DEPTH = 2.0  # so far behind such a skin there is still the inside


class _Skin(NamedTuple):
    """Points on every layer of a mesh."""

    points: Floats  # (s, 3)
    normals: Floats  # (s, 3) outward
    areas: Floats  # (s,) that show, on both sides together
    is_sheet: Flags  # (s,) whether both sides show

    def take(self, rows: Ints) -> "_Skin":
        return _Skin(self.points[rows], self.normals[rows], self.areas[rows], self.is_sheet[rows])


class Volume:
    """The k cells of a solid.

    Parameters
    ----------
    vertices, faces : (n, 3) and (m, 3), at unit area and with no long edge. Only what shows of them bounds the solid.

    Attributes
    ----------
    centres : (k, 3) the deepest voxel of each cell.
    radii : (k,) its distance from the outside.
    volumes, areas : (k,) of each cell, and of the skin that shows over it. A sheet counts with both of its sides.
    steps : (k, k) sparse lengths of the straight ways between nearby cells.
    """

    def __init__(self, vertices: Floats, faces: Ints) -> None:
        self.pitch = max(PITCH, float(np.prod(np.ptp(vertices, axis=0) + 3 * PITCH) / _MOST_VOXELS) ** (1 / 3))
        self._origin = vertices.min(axis=0) - 1.37 * self.pitch  # the odd offset keeps flat sides off the voxels' walls
        skin = _sample_skin(vertices, faces, self.pitch)
        skin_voxels = self._voxels_at(skin.points)
        on_surface = np.zeros(skin_voxels.max(axis=0) + 2, bool)
        on_surface[tuple(skin_voxels.T)] = True

        # One sample for each voxel and octant of the normal, so that both sides of a thin wall keep one.
        columns = np.column_stack([skin_voxels, skin.normals > 0, skin.areas > 0])
        keys = np.ravel_multi_index(tuple(columns.T), tuple(columns.max(axis=0) + 1))
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        few = skin.take(firsts)

        voxels, depths = self._fill(on_surface, few)
        positions = self._centres_of(voxels)
        edges = _neighbours(voxels, on_surface.shape)
        self._cells = _merge_voxels(voxels, edges, depths / self.pitch)
        self._tree = cKDTree(positions, balanced_tree=False)
        deepest = argmin_by_group(self._cells, -depths)
        self.centres: Floats = positions[deepest]
        self.radii: Floats = depths[deepest]
        self.volumes: Floats = np.bincount(self._cells) * self.pitch**3
        self.areas: Floats = sum_by_label(
            self.cells_under(few.points, few.normals), sum_by_label(groups, skin.areas), len(self)
        )
        self.steps = _link_cells(self.centres, self._cells[edges])

    def _fill(self, on_surface: Flags, skin: _Skin) -> tuple[Ints, Floats]:
        """The (v, 3) voxels of the solid and their (v,) depths, from the grid of those that the skin passes through."""
        air = ndimage.label(~on_surface)[0]
        is_enclosed = air != air[0, 0, 0]
        in_a_crack = self._find_cracks(skin, is_enclosed & ~on_surface)
        bounds = skin.take(np.flatnonzero((skin.areas > 0) | in_a_crack))

        voxels = np.argwhere(is_enclosed | (hidden_sides(on_surface) >= _HIDDEN))
        positions = self._centres_of(voxels)
        distances, nearest = cKDTree(bounds.points, leafsize=32, balanced_tree=False).query(positions, eps=0.15)
        heights = np.einsum("ij,ij->i", positions - bounds.points[nearest], bounds.normals[nearest])
        depths = np.where(distances > 1.5 * self.pitch, distances, np.maximum(-heights, 0))

        # Behind a hole, a voxel is inside if the nearest skin turns its back on it.
        is_behind_skin = (heights < 0) & ~bounds.is_sheet[nearest]
        is_solid = is_enclosed[tuple(voxels.T)] | is_behind_skin

        # At the mouth of a crack the two skins turn away from each other, but their voxels still meet.
        is_crack = np.zeros_like(on_surface)
        is_crack[tuple(self._voxels_at(skin.points[in_a_crack]).T)] = True
        is_crack = ndimage.binary_dilation(is_crack, mask=on_surface)
        is_solid &= ~is_crack[tuple(voxels.T)]
        return voxels[is_solid], depths[is_solid]

    def _centres_of(self, voxels: Ints) -> Floats:
        return self._origin + (voxels + 0.5) * self.pitch

    def __len__(self) -> int:
        return len(self.centres)

    def cells_at(self, points: Floats) -> Ints:
        """Return the (n,) cells that hold (n, 3) points, or that are nearest to those outside."""
        return self._cells[self._tree.query(points)[1]]

    def cells_under(self, points: Floats, normals: Floats) -> Ints:
        """Return the (n,) cells just under points of the skin, which are never those of a limb that touches it."""
        return self.cells_at(points - 0.6 * self.pitch * normals)

    def distances_from(self, points: Floats, radii: Floats, limit: float = np.inf) -> tuple[Floats, Ints]:
        """Measure the way through the solid from some balls to each cell.

        Parameters
        ----------
        points, radii : (s, 3) centres and (s,) radii.
        limit : the distance beyond which a cell counts as out of reach.

        Returns
        -------
        distances : (k,) from the nearest ball's surface. They are negative inside it, and infinite out of reach.
        nearest : (k,) that ball, where one is in reach.
        """
        cells = self.cells_at(points)
        steps = self.steps
        count = len(self) + len(points)
        # Each ball is one more node, whose single edge is the shorter the larger the ball is.
        data = np.concatenate([steps.data, radii.max() - radii + lengths(points - self.centres[cells]) + 1e-12])
        row_starts = np.concatenate([steps.indptr, steps.nnz + 1 + np.arange(len(points))])
        graph = sparse.csr_matrix((data, np.concatenate([steps.indices, cells]), row_starts), (count, count))
        distances, _, sources = csgraph.dijkstra(
            graph,
            indices=np.arange(len(self), count),
            min_only=True,
            return_predecessors=True,
            limit=limit + radii.max(),
        )
        return distances[: len(self)] - radii.max(), sources[: len(self)] - len(self)

    def _voxels_at(self, points: Floats) -> Ints:
        return np.floor((points - self._origin) / self.pitch).astype(np.int64)

    def _find_cracks(self, skin: _Skin, is_inside: Flags) -> Flags:
        """Flag the skin where two solids touch, as two legs may. A lining on a body is too thin to count."""
        behind = self._voxels_at(skin.points - _SOLID_DEPTH * self.pitch * skin.normals)
        rows = np.flatnonzero(is_inside[tuple(np.clip(behind, 0, np.array(is_inside.shape) - 1).T)])
        points, normals = skin.points[rows] / self.pitch, skin.normals[rows]
        tree = cKDTree(np.hstack([points, _NORMAL_WEIGHT * normals]), balanced_tree=False)
        distances = tree.query(np.hstack([points, -_NORMAL_WEIGHT * normals]), distance_upper_bound=_CRACK_WIDTH)[0]
        return np.isin(np.arange(len(skin.points)), rows[np.isfinite(distances)])


def _sample_skin(vertices: Floats, faces: Ints, spacing: float) -> _Skin:
    """The centres of small faces, and then their corners, which together leave no voxel on the surface empty."""
    shell = find_shell(vertices, faces)
    corners, small_faces, parents = split_long_edges(vertices, faces, 1.2 * spacing)
    normals = unit(area_normals(vertices, faces)) * np.sign(shell.sides[faces].sum(axis=1))[:, None]
    sides_shown = np.round(shell.sides_shown[faces].mean(axis=1))
    if not sides_shown.any():
        sides_shown[:] = 1
    corner_owners = np.zeros(len(corners), int)
    corner_owners[small_faces] = parents[:, None]
    owners = np.concatenate([parents, corner_owners])
    points = np.vstack([corners[small_faces.T].mean(axis=0), corners])
    areas = np.concatenate([face_areas(corners, small_faces), np.full(len(corners), 1e-12)])
    return _Skin(points, normals[owners], areas * sides_shown[owners], sides_shown[owners] > 1)


def _neighbours(voxels: Ints, shape: tuple[int, ...]) -> Ints:
    """The (e, 2) pairs of voxels that share a wall."""
    numbers = np.full(shape, -1, np.int32)
    numbers[tuple(voxels.T)] = np.arange(len(voxels))
    others = np.concatenate([numbers[tuple((voxels + step).T)] for step in np.eye(3, dtype=int)])
    return np.column_stack([np.tile(np.arange(len(voxels)), 3), others])[others >= 0]


def _link_cells(centres: Floats, pairs: Ints) -> sparse.csr_matrix:
    """Chords across up to two cells straighten the zigzag of the grid. Loose parts join where they come closest."""
    adjacency = adjacency_matrix(unique_edges(pairs), len(centres))
    chords = np.column_stack((adjacency + adjacency @ adjacency).nonzero())
    edges = unique_edges(np.vstack([chords, part_links(centres, components(pairs, len(centres)))]))
    return adjacency_matrix(edges, len(centres), lengths(centres[edges[:, 0]] - centres[edges[:, 1]]))


def hidden_sides(on_surface: Flags) -> Ints:
    """Count, for each voxel, along how many of the six directions some surface lies."""
    counts = np.zeros(on_surface.shape, np.int8)
    for axis in range(3):
        counts += np.logical_or.accumulate(on_surface, axis)
        counts += np.flip(np.logical_or.accumulate(np.flip(on_surface, axis), axis), axis)
    return counts


def _merge_voxels(voxels: Ints, edges: Ints, depths: Floats) -> Ints:
    """Label the connected pieces within blocks, which are two voxels wide at the skin. Depths are in voxels."""
    widths = np.where(depths < 5, 2, 4)
    blocks = np.column_stack([voxels // widths[:, None], widths])
    keys = np.ravel_multi_index(tuple(blocks.T), tuple(blocks.max(axis=0) + 1))
    return components(edges[keys[edges[:, 0]] == keys[edges[:, 1]]], len(voxels))
