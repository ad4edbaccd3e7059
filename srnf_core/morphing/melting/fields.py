"""The signed distance field of any mesh, whatever its holes, layers and windings.

Lengths are in voxels, whose centres have whole coordinates.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ...character.character import Character
from ...character.limbs.volume import hidden_sides
from ...geometry.closest_points import closest_in_triangles
from ...geometry.laplacian import row_stochastic
from ...geometry.measures import lengths, unit
from ...geometry.topology import adjacency_matrix, components, edge_keys, edges_of_keys, half_edges
from ...mesh.prepared import Prepared
from ...support.types import Flags, Floats, Ints

_SHEET = 0.35  # share of a part that shows both its sides, from which it is no solid with holes
_STEP = 0.7  # between the samples of a face; any wider, and the air could pass between them
_POCKET = 8  # voxels
_CANDIDATES = 3  # samples whose faces are tried for the closest point
_THIN = 1.6  # a solid of less thickness would fall through the grid
_HALF_A_SHEET = 0.6  # and so is thickened by this on each side


class Solid:
    """A mesh with a lid on each hole, unless the part with the hole is a sheet such as a cape.

    Attributes
    ----------
    faces : (m + lids, 3) the mesh's triangles and then those of the lids, whose centres are further vertices.
    owners : (m + lids,) the mesh's own triangle that each is, or lies beside.
    area : of what shows of it, with both sides of a sheet.
    """

    def __init__(self, mesh: Prepared) -> None:
        character = Character.of(mesh)
        surface = character.surface
        sides = character.shell.sides_shown
        self.area = float(character.size**2 * (surface.mass @ np.maximum(sides, 0.01)))
        two_sided = np.bincount(surface.parts, surface.mass * (sides == 2))
        is_sheet = two_sided > _SHEET * np.bincount(surface.parts, surface.mass)

        keys, counts = np.unique(edge_keys(half_edges(surface.faces)), return_counts=True)
        rims = edges_of_keys(keys[counts == 1])
        rims = rims[~is_sheet[surface.parts[rims[:, 0]]]]
        holes = np.unique(components(rims, len(surface.vertices))[rims[:, 0]], return_inverse=True)[1]
        rims = surface.originals[rims]
        count = len(mesh.vertices)
        spokes = np.column_stack([count + np.repeat(holes, 2), rims.ravel()])
        self._centres = row_stochastic(adjacency_matrix(spokes, count + holes.max(initial=-1) + 1)[count:, :count])

        incident = np.zeros(count, int)
        incident[mesh.faces] = np.arange(len(mesh.faces))[:, None]
        self.faces: Ints = np.vstack([mesh.faces, np.column_stack([rims, count + holes])])
        self.owners: Ints = np.concatenate([np.arange(len(mesh.faces)), incident[rims[:, 0]]])

    def with_lids(self, values: Floats) -> Floats:
        """Extend (n, ...) values at the mesh's vertices to the centres of the lids."""
        return np.concatenate([values, self._centres @ values])


class Field(NamedTuple):
    """A signed distance, which is negative inside. It knows the k points of the surface that it is measured from."""

    values: Floats  # (x, y, z)
    nearest: Ints  # (x, y, z) the point of each voxel
    faces: Ints  # (k,) the face that each point lies on
    weights: Floats  # (k, 3) its barycentric weights there


def signed_distance(vertices: Floats, faces: Ints, shape: tuple[int, ...]) -> Field:
    """Measure the distance from the outside of a mesh. All that the air cannot reach is inside.

    Parameters
    ----------
    vertices : (n, 3) positions, at least three voxels within the grid.
    faces : (m, 3) triangles.
    shape : the grid's.
    """
    samples, sample_faces = _sample_faces(vertices[faces])
    is_wall = np.zeros(shape, bool)
    is_wall[tuple(np.rint(samples).astype(int).T)] = True
    is_outside = _open_air(is_wall)

    # Only the first layer of the air is measured exactly. Any other voxel takes the point of the nearest of those.
    is_first_layer = is_outside & ndimage.binary_dilation(~is_outside)
    layer = np.argwhere(is_first_layer)
    tree = cKDTree(samples, balanced_tree=False, compact_nodes=False)
    candidates = sample_faces[tree.query(layer, range(1, _CANDIDATES + 1))[1]]
    weights, squared = closest_in_triangles(
        layer[:, None].astype(float), *vertices[faces[candidates].transpose(2, 0, 1)]
    )
    best = np.arange(len(layer)), squared.argmin(axis=1)
    closest = np.einsum("ij,ijk->ik", weights[best], vertices[faces[candidates[best]]])
    normals = unit(layer - closest)
    behind = np.clip(np.rint(closest - _THIN * normals).astype(int), 0, np.array(shape) - 1)
    thickening = _HALF_A_SHEET * is_outside[tuple(behind.T)]

    numbers = np.zeros(shape, np.int32)
    numbers[is_first_layer] = np.arange(len(layer))
    nearest = numbers[
        tuple(ndimage.distance_transform_edt(~is_first_layer, return_distances=False, return_indices=True))
    ]
    values = np.zeros(shape, np.float32)
    for axis, coordinates in enumerate(np.indices(shape, np.float32, sparse=True)):
        values += (coordinates - closest[:, axis].astype(np.float32)[nearest]) ** 2
    values = np.where(is_outside, 1, np.float32(-1)).astype(np.float32) * np.sqrt(values)

    # A voxel that the surface passes through may lie on either side of it.
    walls = np.argwhere(is_wall & (values > -2))
    points = nearest[tuple(walls.T)]
    values[tuple(walls.T)] = np.einsum("ij,ij->i", walls - closest[points], normals[points])
    values -= thickening.astype(np.float32)[nearest]
    return Field(values, nearest, candidates[best], weights[best])


def _open_air(is_wall: Flags) -> Flags:
    """Air gets in through a collar or a hem. So a space that is walled in on six sides is inside, with its way out."""
    hidden = hidden_sides(is_wall) * ~is_wall
    pockets = ndimage.label(hidden >= 5)[0]
    is_closed = np.bincount(pockets[hidden == 6], minlength=pockets.max() + 1) > _POCKET
    air = ndimage.label(~(is_wall | is_closed[pockets]))[0]
    return np.asarray(air == air[0, 0, 0])


def _sample_faces(corners: Floats) -> tuple[Floats, Ints]:
    """Points that leave no gap on (m, 3, 3) triangles, and the triangle of each. They stand in columns on its base."""
    longest = lengths(np.roll(corners, -1, axis=1) - corners).argmax(axis=1)
    start, end, apex = corners[np.arange(len(corners))[:, None], (longest[:, None] + np.arange(3)) % 3].swapaxes(0, 1)
    base = end - start
    foot = np.clip(np.einsum("ij,ij->i", apex - start, base) / (lengths(base) ** 2 + 1e-300), 1e-9, 1 - 1e-9)
    rise = apex - start - foot[:, None] * base

    faces, along = _subdivide(lengths(base))
    heights = np.minimum(along / foot[faces], (1 - along) / (1 - foot[faces]))
    columns, up = _subdivide(heights * lengths(rise)[faces])
    faces = faces[columns]
    return start[faces] + along[columns, None] * base[faces] + (up * heights[columns])[:, None] * rise[faces], faces


def _subdivide(spans: Floats) -> tuple[Ints, Floats]:
    """Cut each span into even steps. Returns the span of each step, and where its middle lies from 0 to 1."""
    counts = 1 + (spans / _STEP).astype(int)
    owners = np.repeat(np.arange(len(spans)), counts)
    return owners, (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 0.5) / counts[owners]
