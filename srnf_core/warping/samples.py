"""A character as some thousand points, which are linked along its body and through its layers, but not through air."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..character.character import Character
from ..geometry.closest_points import SurfacePoints, closest_in_triangles
from ..geometry.measures import lengths, sum_by_label, sum_rows_by_label, unit, vertex_areas, vertex_normals
from ..geometry.subdivision import split_long_edges
from ..geometry.topology import argmin_by_group, components, half_edges, unique_edges
from ..mesh.prepared import Prepared
from ..support.types import Flags, Floats, Ints

_SPACING = 0.028  # between nodes, as a share of the size
_ON_A_HAND = 1 / 3  # of that spacing: about a finger's width
_ON_A_FACE = 0.22  # spans of the face
_FACE_RADIUS = 1.5  # spans from its centre
_FACE_RIM = 2.1  # spans from its centre, at which the face has no more say
_GRADING = 0.4  # by which the spacing grows with the distance from a hand or a face
_CELL = 0.55  # of the spacing: the size of the patch that one sample stands for
_NEIGHBOURS = 10  # that are tried as links
_SAME_LIMB = 0.3  # the share of their chains that two linked samples have in common


@dataclass
class Samples:
    """Points on every layer of a mesh. Lengths are in the mesh's units, and rows are the m samples."""

    mesh: Prepared
    on: SurfacePoints  # where they lie, in the user's numbering
    points: Floats
    mass: Floats  # the area that each stands for
    spacing: Floats  # that the nodes of a warp should have there
    shows: Flags  # whether it is on the shell
    sides: Floats  # ±1, which makes its normal point outward
    chains: Floats  # (m, chains) its share in each chain of the anatomy, or zeros if there is none
    hanging: Floats  # 1 on hair, hats, capes and skirts
    on_the_face: Floats  # 1 on every layer of the face, falling to 0 around it
    of_vertices: Ints  # (n,) the sample that stands for each of the user's vertices
    edges: Ints
    size: float  # the root of the shell's area

    def normals(self, shape: Floats) -> Floats:
        """Return (m, 3) outward unit normals, where the mesh has the (n, 3) vertices `shape`."""
        surface = Character.of(self.mesh).surface
        normals = vertex_normals(shape[surface.originals], surface.faces)[surface.welded]
        return unit(self.on.sample(normals)) * self.sides[:, None]


def sample_layers(mesh: Prepared, widest: float | None = None) -> Samples:
    """Cut a mesh's surface into patches, take a point of each, and link those.

    `widest` is the largest spacing of the nodes, in the mesh's units. By default it follows from the mesh's size.
    """
    character = Character.of(mesh)
    surface = character.surface
    shell = character.shell
    vertices = mesh.vertices[surface.originals]
    size = float(np.sqrt(vertex_areas(vertices, surface.faces) @ shell.shows))
    spacing = _node_spacing(character, vertices, widest or _SPACING * size)

    longest = 1.5 * _CELL * spacing.max()
    values, faces, parents = split_long_edges(np.column_stack([vertices, spacing]), surface.faces, longest)
    points, spacing = values[:, :3], values[:, 3]
    edges = unique_edges(np.concatenate([half_edges(faces), surface.slits]))
    patch = _label_patches(points, edges, _CELL * spacing)
    areas = vertex_areas(points, faces) + 1e-12 * size**2
    mass = sum_by_label(patch, areas)
    centres = sum_rows_by_label(patch, areas[:, None] * points, len(mass)) / mass[:, None]
    chosen = argmin_by_group(patch, lengths(points - centres[patch]))

    parent = np.empty(len(points), np.int64)
    parent[faces] = parents[:, None]
    corners = surface.faces[parent[chosen]]
    on_surface = SurfacePoints(corners, closest_in_triangles(points[chosen], *vertices[corners.T])[0])
    on = on_surface.renumbered(surface.originals)
    samples = Samples(
        mesh=mesh,
        on=on,
        points=points[chosen],
        mass=mass,
        spacing=spacing[chosen],
        shows=on_surface.sample(shell.shows.astype(float)) > 0.3,
        sides=shell.sides[on_surface.nearest_vertices()],
        chains=on.sample(character.gathered(character.anatomy.chain_shares)),
        hanging=on.sample(character.gathered(character.anatomy.hanging)),
        on_the_face=_share_of_face(character, points[chosen]),
        of_vertices=patch[surface.welded],
        edges=unique_edges(patch[edges]),
        size=size,
    )
    links = _link_layers(samples, surface.parts[corners[:, 0]])
    samples.edges = _connect(np.concatenate([samples.edges, links]), patch[surface.links], len(mass))
    return samples


def _node_spacing(character: Character, vertices: Floats, widest: float) -> Floats:
    """Nodes lie closer together on the face and the hands, whose features are small."""
    spacing: Floats = np.full(len(vertices), widest)
    if face := character.face():
        beyond = np.maximum(lengths(vertices - face.centre) - _FACE_RADIUS * face.span, 0)
        spacing = np.minimum(spacing, max(_ON_A_FACE * face.span, widest / 8) + _GRADING * beyond)
    hands = character.anatomy.share("hand") > 0.5
    if character.anatomy.kind == "person" and hands.any():
        tree = cKDTree(character.working.points[hands] * character.size + character.centre)
        beyond = tree.query(vertices, eps=0.5, distance_upper_bound=widest / _GRADING)[0]
        spacing = np.minimum(spacing, _ON_A_HAND * widest + _GRADING * beyond)
    return spacing


def _share_of_face(character: Character, points: Floats) -> Floats:
    face = character.face()
    if face is None:
        return np.zeros(len(points))
    return np.interp(lengths(points - face.centre) / face.span, (_FACE_RADIUS, _FACE_RIM), (1, 0))


def _label_patches(points: Floats, edges: Ints, widths: Floats) -> Ints:
    """Label the connected pieces of the surface within each cell of a grid, whose cells have about these widths."""
    level = np.round(1.5 * np.log2(widths.max() / widths)) / 1.5
    # The odd offset keeps a flat side of the mesh off the wall between two cells.
    cell = np.floor((points - points.mean(axis=0)) / (widths.max() / 2 ** level[:, None]) + 0.37)
    keys = np.column_stack([level, cell])
    return components(edges[(keys[edges[:, 0]] == keys[edges[:, 1]]).all(axis=1)], len(points))


def _link_layers(samples: Samples, parts: Ints) -> Ints:
    """Pair samples that lie over each other, or on the two sides of a thin wall. Lips and lids are tied shut."""
    points = samples.points
    normals = samples.normals(samples.mesh.vertices)
    tree = cKDTree(points)
    depth = 0.6 * samples.spacing[:, None] * normals
    around = tree.query(points, range(1, min(_NEIGHBOURS, len(points)) + 1))[1]
    under_and_over = [tree.query(points + side * depth, [1])[1] for side in (-1, 1)]
    candidates = np.hstack([around, *under_and_over])
    pairs = unique_edges(np.column_stack([np.repeat(np.arange(len(points)), candidates.shape[1]), candidates.ravel()]))
    first, second = pairs.T

    offsets = points[second] - points[first]
    is_near = lengths(offsets) < samples.spacing[pairs].mean(axis=1)
    # The sine of the angle at which each sample sees the other above its own horizon.
    elevations = np.einsum("ej,eij->ei", unit(offsets), normals[pairs]) * [1, -1]
    facing = np.einsum("ij,ij->i", normals[first], normals[second])
    face_each_other = samples.shows[pairs].all(axis=1) & (elevations.min(axis=1) > 0)
    are_back_to_back = (facing < -0.3) & (elevations.max(axis=1) < -0.3)
    # Such as the two edges of a buttoned front.
    are_flush = (facing > 0.9) & (lengths(offsets) < 0.7 * samples.spacing[first])
    are_layers = np.where(parts[first] == parts[second], are_back_to_back | are_flush, ~face_each_other)
    shared = np.minimum(samples.chains[first], samples.chains[second]).sum(axis=1)
    on_one_limb = (shared > _SAME_LIMB) | ~samples.chains.any()
    on_the_face = (samples.on_the_face[pairs] > 0.9).all(axis=1)
    return pairs[is_near & ((are_layers & on_one_limb) | on_the_face)]


def _connect(edges: Ints, spare: Ints, count: int) -> Ints:
    """The edges, with those of the `spare` ones that join what is still apart."""
    piece = components(edges, count)
    return unique_edges(np.concatenate([edges, spare[piece[spare[:, 0]] != piece[spare[:, 1]]]]))
