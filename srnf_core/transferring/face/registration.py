"""The target's face, registered to the source's at close range: where each vertex lies on it, and its partner there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from ...character.face.finding import Face
from ...character.face.network import EYES
from ...geometry.closest_points import Projector, SurfacePoints
from ...geometry.depth_images import sample_bilinear
from ...geometry.measures import lengths, mean_point, vertex_normals
from ...geometry.procrustes import Similarity
from ...geometry.topology import adjacency_matrix, half_edges, indices_by_label, unique_edges
from ...mesh.prepared import Prepared
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .lips import lip_sides
from .openings import EyePair, align_eyes
from .patch import FacePatch
from .relief import MIDDLE, PIXELS, Relief, optical_flow

# The reliefs
_WINDOW_RADIUS = 0.62  # of half the picture: the region that is compared
_SPLINE_SMOOTHING = 5.0  # of the spline through the faces' points, which are found only to a pixel
_OPENING_PULL = 8.0  # a lid's very edge moves most, and a relief finds it only to a pixel
_FULLY_INSIDE = 0.99  # weight of a pixel
_WINDOW_FLOOR = 1e-3  # weight of a pixel
_WIDE_BLUR = 25  # pixels: it fills in where no depth is known
_WIDE_BLUR_WEIGHT = 0.02  # against 1 for the narrow blur
_SOCKET_DEPTH = 2.0  # pixels that an eye is sunk between its lids
_SOCKET_SAMPLES = 9  # points across an eye at which that is read

# The partners. Lengths are in radii of the patch, unless they say otherwise.
HEAD_RADIUS = 1.5
_FACE_RADIUS = 0.8
_SEARCH_RADIUS = 2.5  # within which skin looks for a partner
_SAME_PLACE = 0.02
_NORMAL_WEIGHT = 0.05  # the length that a unit of normal counts as
_SHALLOW = 1.5  # pixels under the visible skin
_DEEP = 18  # pixels under the visible skin
_MAX_GAP_ON_FACE = 0.08
_MAX_GAP_OFF_FACE = 0.5
_MAX_GAP_IN_MOUTH = 0.4
_FACING_COSINE = 0.4
_PARALLEL_COSINE = 0.85
_PLAIN_SIDE = 0.2  # of `lip_sides`: skin with less lies between the lips, as at their corners
_TEAR = 0.03  # by which neighbours may part, beyond thrice their edge


class FaceRegistration(NamedTuple):
    """The n vertices of the target's surface, laid on the source's patch."""

    points: Floats  # (n, 3) in the source's frame
    skin: Flags  # (n,) true on the part that holds the face
    depths: Floats  # (n,) under the visible skin, in pixels
    to_target: Floats  # (3, 3): it takes rows of displacements from the source's frame to the target's
    eyes: list[EyePair]
    lip_sides: Floats  # (n,) positive on the upper lip and negative on the lower
    source_lip_sides: Floats  # (n_source,) the same on the source
    pixels: Floats  # (n, 3) in the target's own relief
    has_painted_eyes: bool  # whether they lie flat in the skin

    @property
    def is_outer(self) -> Flags:
        """(n,) true on the skin that shows from the front."""
        return self.skin & (self.depths < _SHALLOW)

    @property
    def scale(self) -> float:
        """The size of the target's face over that of the source's."""
        return float(lengths(self.to_target[0]))


def register_face(
    source: Surface, patch: FacePatch, surface: Surface, source_face: Face, target_face: Face
) -> FaceRegistration:
    """Lay the target's face on the source's: first by their points, then by optical flow, and last by their eyes.

    Parameters
    ----------
    source : the source's surface at rest.
    patch : the region around its face.
    surface : the target's surface.
    source_face, target_face : the faces that were found on the two.
    """
    skin = target_face.skin
    rotation = source_face.axes.T @ target_face.axes
    to_source = Similarity(rotation, source_face.span / target_face.span, target_face.centre, source_face.centre)
    pixels = patch.view(to_source(surface.vertices))
    source_pixels = patch.view(source.vertices)
    source_relief = _draw_relief(source, source_pixels, patch.skin)
    target_relief = _draw_relief(surface, pixels, skin)

    grid = np.indices((PIXELS, PIXELS))
    squared_radii = ((grid - MIDDLE) ** 2).sum(axis=0) / (_WINDOW_RADIUS * MIDDLE) ** 2
    window = np.exp(-(squared_radii**2))
    target_landmarks = patch.view(to_source(target_face.points))[:, :2]
    source_landmarks = patch.view(source_face.points)[:, :2]
    spline = RBFInterpolator(
        target_landmarks, source_landmarks - target_landmarks, kernel="linear", smoothing=_SPLINE_SMOOTHING
    )
    flow = optical_flow(target_relief, source_relief, window * target_relief.inside, spline(grid.reshape(2, -1).T))
    flow, eyes = align_eyes(target_relief, source_relief, flow, window)
    depth_offsets = _depth_offsets(target_relief, source_relief, grid + flow, window)
    flow = flow + _OPENING_PULL * np.array(np.gradient(ndimage.gaussian_filter(target_relief.openings, 2)))
    offsets = sample_bilinear(np.array([*flow, depth_offsets]), pixels[:, :2])
    depths = _depths_under_skin(target_relief, pixels, skin)
    source_depths = _depths_under_skin(source_relief, source_pixels, patch.skin)

    return FaceRegistration(
        points=patch.view.inverse()(pixels + offsets),
        skin=skin,
        depths=depths,
        to_target=to_source.rotation / to_source.scale,
        eyes=eyes,
        lip_sides=lip_sides(target_face, surface, skin, depths < _SHALLOW),
        source_lip_sides=lip_sides(source_face, source, patch.skin, source_depths < _SHALLOW),
        pixels=pixels,
        has_painted_eyes=not eyes and _has_flat_eyes(target_relief, target_landmarks),
    )


def find_skin_partners(
    source: Surface, poses: Sequence[Floats], patch: FacePatch, surface: Surface, registration: FaceRegistration
) -> tuple[SurfacePoints, Flags]:
    """Project the target's skin onto the source's.

    Parameters
    ----------
    source : the source's surface at rest.
    poses : its expressions, as positions of its original vertices. A partner that any of them tears is not trusted.
    patch : the region around its face.
    surface : the target's surface, with n vertices.
    registration : where those lie on the source.

    Returns
    -------
    partners : n points on the source. Other parts than the skin, and skin far from the face, have weights of zero.
    is_known : (n,) false where the partner is doubtful, so that the displacement must be filled in.
    """
    radius = patch.radius
    points = registration.points
    from_centre = patch.distances(points) / radius
    normals = vertex_normals(points, surface.faces)

    is_nearby_skin = patch.skin & (patch.distances(source.vertices) < 3 * radius)
    skin_faces = source.faces[is_nearby_skin[source.faces].all(axis=1)]
    is_projected = registration.skin & (from_centre < _SEARCH_RADIUS)
    partners = SurfacePoints.at_vertices(np.zeros(len(points), np.int64))
    partners.weights[:] = 0
    # A lip never finds its partner on the other lip, however near that lies.
    sides = np.sign(registration.lip_sides) * (np.abs(registration.lip_sides) > _PLAIN_SIDE)
    face_sides = registration.source_lip_sides[skin_faces].mean(axis=1)
    for side in np.unique(sides[is_projected]):
        chosen = np.flatnonzero(is_projected & (sides == side))
        project = Projector(source.vertices, skin_faces[side * face_sides >= 0], normal_weight=_NORMAL_WEIGHT * radius)
        partners.corners[chosen], partners.weights[chosen] = project(points[chosen], normals[chosen])

    # Just behind a lip or a lid, the nearest skin may be that of the other one, so no gap is allowed there.
    visible_limits = np.where(from_centre > _FACE_RADIUS, _MAX_GAP_OFF_FACE, _MAX_GAP_ON_FACE)
    hidden_limits = np.where(registration.depths > _DEEP, _MAX_GAP_IN_MOUTH, 0.0)
    max_gaps = np.where(registration.depths < _SHALLOW, visible_limits, hidden_limits) * radius
    gaps = lengths(partners.sample(source.vertices) - points)
    cosines = np.einsum("ij,ij->i", normals, partners.sample(vertex_normals(source.vertices, source.faces)))
    is_close = (cosines > _FACING_COSINE) & (gaps < max_gaps)
    coincides = (cosines > _PARALLEL_COSINE) & (gaps < _SAME_PLACE * radius)
    is_trusted = is_close | coincides

    edges = unique_edges(half_edges(surface.faces))
    edges = edges[(from_centre[edges[:, 0]] < 1) & is_trusted[edges].all(axis=1)]
    is_trusted &= ~_near_tears(source, poses, partners, points, edges, radius)
    return partners, is_trusted | ~registration.skin | (from_centre >= _SEARCH_RADIUS)


def find_twin_parts(
    rest: Prepared, source: Surface, patch: FacePatch, surface: Surface, registration: FaceRegistration
) -> tuple[Ints, SurfacePoints]:
    """Find the lashes and other parts of the target that lie right on a part of the source.

    Parameters
    ----------
    rest : the source at rest.
    source : its repaired surface.
    patch : the region around its face.
    surface : the target's surface.
    registration : where that lies on the source.

    Returns
    -------
    The (k,) vertices of those parts, and their k points on the source.
    """
    # The source's parts as they are at rest, since no pose has parted the target's.
    source_labels = rest.detached.parts[rest.detached.welded[source.originals]]
    source_parts = _parts_on_head(patch, source_labels, source.vertices, patch.skin)
    vertices = [np.empty(0, int)]
    partners = [SurfacePoints.at_vertices(np.empty(0, int))]
    if source_parts:
        descriptors = np.array([_part_descriptor(source.vertices[part], source.mass[part]) for part in source_parts])
        mass = surface.mass / registration.scale**2
        for part in _parts_on_head(patch, surface.parts, registration.points, registration.skin):
            points = registration.points[part]
            differences = np.abs(descriptors - _part_descriptor(points, mass[part])).mean(axis=1)
            if differences.min() < _SAME_PLACE * patch.radius:
                twin_faces = source.faces[np.isin(source.faces[:, 0], source_parts[differences.argmin()])]
                vertices.append(part)
                partners.append(Projector(source.vertices, twin_faces)(points))
    return np.concatenate(vertices), SurfacePoints(*map(np.concatenate, zip(*partners, strict=True)))


def _draw_relief(surface: Surface, pixels: Floats, skin: Flags) -> Relief:
    faces = surface.faces[skin[surface.faces].all(axis=1)]
    return Relief(pixels, faces[np.abs(pixels[faces[:, 0], 2]) < PIXELS])


def _depth_offsets(target: Relief, source: Relief, destinations: Floats, window: Floats) -> Floats:
    """Return a smooth image of how far the source stands before the target, where the flow takes each pixel."""
    samples = sample_bilinear(np.array([source.depth, source.inside]), destinations.reshape(2, -1).T)
    source_depth, source_inside = samples.T.reshape(2, PIXELS, PIXELS)
    on_both = ndimage.binary_erosion(source_inside * target.inside > _FULLY_INSIDE, iterations=2)
    weights = on_both * (window + _WINDOW_FLOOR)

    def blur(image: Floats) -> Floats:
        return ndimage.gaussian_filter(image, 2) + _WIDE_BLUR_WEIGHT * ndimage.gaussian_filter(image, _WIDE_BLUR)

    return blur(weights * (source_depth - target.depth)) / (blur(weights) + 1e-100)


def _depths_under_skin(relief: Relief, pixels: Floats, skin: Flags) -> Floats:
    """Return each vertex's depth in pixels. Other parts are measured from the skin with its openings closed."""
    front = np.maximum(ndimage.minimum_filter(relief.raw, 2), relief.depth - 3)
    visible = sample_bilinear(front[None], pixels[:, :2])[:, 0]
    closed = sample_bilinear(relief.depth[None], pixels[:, :2])[:, 0]
    return np.where(skin, visible, closed) - pixels[:, 2]


def _has_flat_eyes(relief: Relief, landmarks: Floats) -> bool:
    lid_to_lid = np.linspace(landmarks[EYES[:, 1]], landmarks[EYES[:, 3]], _SOCKET_SAMPLES).reshape(-1, 2)
    hollows = relief.depth - np.maximum(relief.raw, -PIXELS)
    return bool(sample_bilinear(hollows[None], lid_to_lid).max() < _SOCKET_DEPTH)


def _near_tears(
    source: Surface, poses: Sequence[Floats], partners: SurfacePoints, points: Floats, edges: Ints, radius: float
) -> Flags:
    """Flag the ends of each edge whose partners some pose pulls apart, and their neighbours."""
    limits = _TEAR * radius + 3 * lengths(points[edges[:, 0]] - points[edges[:, 1]])
    starts = partners.take(edges[:, 0])
    ends = partners.take(edges[:, 1])
    torn = np.zeros(len(points))
    for pose in poses:
        displacements = pose[source.originals] - source.vertices
        separations = lengths(starts.sample(displacements) - ends.sample(displacements))
        torn[edges[separations > limits]] = 1
    return torn + adjacency_matrix(edges, len(points)) @ torn != 0


def _parts_on_head(patch: FacePatch, labels: Ints, points: Floats, skin: Flags) -> list[Ints]:
    """Return the vertices of each part near the face, other than the skin."""
    is_near = ~skin & (patch.distances(points) < HEAD_RADIUS * patch.radius)
    parts = indices_by_label(np.unique(labels, return_inverse=True)[1])
    return [part for part in parts if is_near[part[0]]]


def _part_descriptor(points: Floats, mass: Floats) -> Floats:
    """Return seven lengths that tell a part's place, extent and area, however it is meshed."""
    centre = mean_point(points, mass)
    extents = 2 * np.sqrt(mean_point((points - centre) ** 2, mass))
    return np.r_[centre, extents, 2 * np.sqrt(mass.sum())]
