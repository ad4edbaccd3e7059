"""Contact: a pose that shuts the source's eye shuts the target's, whatever its size."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...geometry.closest_points import Projector
from ...geometry.depth_images import depth_image, sample_bilinear
from ...geometry.measures import lengths
from ...geometry.topology import indices_by_label
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .openings import EyePair
from .patch import FacePatch
from .relief import PIXELS

# How far the lids close on the source and on the target, in heights of the opening. A shut lid overlaps the other a
# little, so that no slit stays, and never much, which would take it down the cheek.
_SOURCE_CLOSURE = 0, 0.7, 0.9, 1.2, 1.6
_TARGET_CLOSURE = 0, 0.7, 1.15, 1.3, 1.4
_MAX_SAG = 0.2  # of its width: the line of a shut eye hangs no lower, so the lower lid of a round eye comes up
_STATIONS = 24  # points along a lid's edge
_MIN_REACH = 5.0  # pixels from the edge, within which the skin follows it
_REACH = 0.28  # the same for a large eye, in heights of its opening
_LASH_LINE = 0.3  # of that height: the skin that keeps its width, as a lash line that is drawn on it must
_LOWER_LASH_LINE = 0.3  # of the width of the upper one
_LASH_LIFT = 0.2  # of the width of that line
_EDGE_FALLOFF = 0.95  # skin that follows the edge by this much is part of it
_EDGE_WIDTH = 0.7  # of the opening's: the rest is its corners
_SOCKET_FADE = 6, 15  # pixels behind the edge, over which the socket ceases to follow it
_ROOT_GAP = 2.5  # pixels from the edge, within which a lash is rooted
_LASH_LENGTH = 8.0  # pixels from the edge, within which most of a lash lies
_ROOTS = 4  # that each vertex of a lash follows
_CLEARANCE = 0.8  # pixels before an eyeball
_MAX_DEPTH = 15  # pixels behind the lids: deeper skin is no lid
_SAG = 0.12  # of a lid's travel


class Lids:
    """The lids of one of the target's eyes. Each edge crosses the same share of its opening as the source's does.

    The skin near an edge follows it by its place in the picture, so all layers of a lid move as one. It goes up and
    down column by column, which cannot fold, and sideways and in depth by Shepard's interpolation.

    Parameters
    ----------
    eye : its opening, paired with the source's.
    source : the source's surface at rest.
    patch : the source's face.
    pixels : (n, 3) positions of the target's vertices in its own relief.

    Attributes
    ----------
    rim : (k, 3) points along both edges, in pixels.
    vertices : those of the target that lie around the opening.
    edge : those that make its outline. The corners count only if they have a lash line.
    """

    def __init__(self, eye: EyePair, source: Surface, patch: FacePatch, pixels: Floats) -> None:
        rim = eye.opening.rim(_STATIONS)
        source_rim = eye.source_opening.rim(_STATIONS)
        self.rim = rim.reshape(-1, 3)
        self._chords = rim[0] - rim[1]
        self._source_chords = source_rim[0] - source_rim[1]
        self._size_ratio = self._chords[:, 1].max() / self._source_chords[:, 1].max()
        corner_line = np.interp(rim[1, :, 0], rim[1, [0, -1], 0], rim[:, [0, -1], 1].mean(axis=0))
        excess_sag = (corner_line - rim[1, :, 1]).max() - _MAX_SAG * np.ptp(rim[..., 0])
        self._lower_share = max(excess_sag, 0) / self._chords[:, 1].max()
        self._to_pixels = patch.view.scale * patch.view.rotation.T
        source_pixels = patch.view(source.vertices)
        is_near = patch.skin & (lengths(source_pixels - source_rim.mean(axis=(0, 1))) < PIXELS / 2)
        near_faces = source.faces[is_near[source.faces].any(axis=1)]
        self._source_rim = Projector(source_pixels, near_faces)(source_rim.reshape(-1, 3))

        from_edge = ndimage.distance_transform_edt(~eye.opening.mask)
        distances, lid_depths = sample_bilinear(np.array([from_edge, eye.opening.lid_depth]), pixels[:, :2]).T
        reach = max(_MIN_REACH, _REACH * self._chords[:, 1].max())
        lash_line = max(1, _LASH_LINE * self._chords[:, 1].max() - _MIN_REACH / 4)
        nearness = np.clip(1 - (distances - lash_line) / reach, 0, 1)
        self.vertices = np.flatnonzero(nearness)
        falloff = nearness**2 * (3 - 2 * nearness) * np.interp(lid_depths - pixels[:, 2], _SOCKET_FADE, (1, 0))
        self._falloff = falloff[self.vertices, None]
        from_middle = np.abs(pixels[:, 0] - rim[..., 0].mean()) / np.ptp(rim[..., 0])
        in_band = (from_middle < _EDGE_WIDTH / 2) | (lash_line > 1)
        self.edge = np.flatnonzero((falloff > _EDGE_FALLOFF) & in_band)
        weights = (cdist(pixels[self.vertices, :2], self.rim[:, :2], "sqeuclidean") + 0.5) ** -2
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._in_front = np.interp(lid_depths - pixels[:, 2], _SOCKET_FADE, (1, 0))[self.vertices]
        self._vertical_modes = _vertical_modes(rim, pixels[self.vertices], lash_line, reach)
        # A shut lash line lies before the lower lid, or that would cut it.
        above_lower_lid = pixels[self.vertices, 1] - np.interp(pixels[self.vertices, 0], *rim[1, :, :2].T)
        self._lift = _LASH_LIFT * (lash_line - 1) * falloff[self.vertices] * np.clip(above_lower_lid / lash_line, 0, 1)

    def move(self, displacements: Floats, source_displacements: Floats, twins: Ints) -> None:
        """Set the lids' displacements in place.

        Parameters
        ----------
        displacements : (n, 3) of the target's vertices, in the source's frame.
        source_displacements : (n_source, 3) of the source's vertices in the same pose.
        twins : the vertices of parts that the source has too. Such lashes keep their turn, and only go as much further
            as the edge does.
        """
        source_edge = self._source_rim.sample(source_displacements)
        source_moves = (source_edge @ self._to_pixels).reshape(2, _STATIONS, 3)
        rim_moves, amplitudes = self._rim_moves(source_moves)
        moves = self._falloff * (self._weights @ rim_moves.reshape(-1, 3))
        moves[:, 2] += amplitudes[2] * self._lift
        moves[:, 1] = self._in_front * (self._vertical_modes @ amplitudes)
        is_twin = np.isin(self.vertices, twins)[:, None]
        replaced = np.where(is_twin, self._weights @ source_edge, displacements[self.vertices])
        displacements[self.vertices] += moves @ np.linalg.inv(self._to_pixels) - self._falloff * replaced

    def _rim_moves(self, source_moves: Floats) -> tuple[Floats, Floats]:
        """Turn the moves of the source's two edges into those of the target's. Both are (2, stations, 3) pixels.

        The second result has the (3,) amplitudes of `_vertical_modes`.
        """
        heights = self._source_chords[:, 1]
        rises = source_moves[..., 1] @ heights / (heights @ heights)
        closure = rises[1] - rises[0]
        # An overlap, and an eye that opens wider, take no more room on a large eye than on the source.
        crossing = np.clip(closure, 0, 1)
        wanted = np.interp(closure, _SOURCE_CLOSURE, _TARGET_CLOSURE) + min(closure, 0)
        room = min(1, 1 / self._size_ratio)
        target_closure = crossing + room * (wanted - crossing)
        # What both lids do alike, as when they follow a look, closes nothing.
        common = np.clip(0, rises.min(), rises.max())
        target_rises = room * common + (rises - common) * (target_closure / closure if closure else 0)
        target_rises += self._lower_share * np.clip(-target_rises[0], 0, crossing)

        moves = ndimage.gaussian_filter1d(source_moves, 2, axis=1, mode="nearest")
        moves[..., 0] *= room**2
        moves[..., 2] += np.outer(np.clip(target_rises, -1, 1), self._chords[:, 2] - self._source_chords[:, 2])
        return moves, np.r_[target_rises, crossing]


def _vertical_modes(rim: Floats, points: Floats, lash_line: float, reach: float) -> Floats:
    """Return how far the skin around an eye rises, in three ways.

    Parameters
    ----------
    rim : (2, stations, 3) the upper and the lower edge, in pixels, as is all else.
    points : (k, 3) on the skin.
    lash_line : the width of the band around the opening that goes with its edge.
    reach : the height over which the skin beyond that band stretches.

    Returns
    -------
    (k, 3) rises: when the upper edge rises by the opening's height, when the lower one does, and when the band is
    pressed into a crescent. Without the last, its steep ends would stay as blots on a shut eye.
    """
    x, y = points[:, :2].T
    columns = np.r_[rim[0, 0, 0] - 1, rim[0, :, 0], rim[0, -1, 0] + 1]
    corners = rim[:, [0, -1], 1].mean(axis=0)
    upper, lower = (np.interp(x, columns, np.r_[corners[0], edge[:, 1], corners[1]]) for edge in rim)
    height = upper - lower
    across = (x - columns.mean()) / (np.ptp(columns) / 2 + lash_line)
    crescent = lash_line * np.maximum(1 - across**2, 0)
    half_chords = np.sqrt(np.maximum(lash_line**2 - (x[:, None] - rim[0, :, 0]) ** 2, 0))
    widths = 1, max(_LOWER_LASH_LINE, 1 / lash_line)

    modes = np.zeros((len(points), 3))
    for side, (sign, edge) in enumerate(((1, upper), (-1, lower))):
        outline = np.where(half_chords > 0, sign * rim[side, :, 1] + widths[side] * half_chords, -np.inf).max(axis=1)
        band = np.maximum(outline - sign * edge, 1e-6)
        from_edge = sign * (y - edge)
        nearness = np.clip(1 - (from_edge - band) / reach, 0, 1)
        falloff = nearness**2 * (3 - 2 * nearness)
        modes[:, side] = falloff * np.clip(height + from_edge, 0, height)
        modes[:, 2] -= sign * falloff * np.maximum(band - widths[side] * crescent, 0) * np.clip(from_edge / band, 0, 1)
    return modes


class Lashes:
    """The sheets that grow on the edges of one eye. They follow their roots, and do not stretch as the lid does.

    Parameters
    ----------
    lids : those of the eye.
    surface : the target, with n vertices.
    pixels : (n, 3) positions in its own relief.
    is_sheet : (n,) true on the parts that lie on the skin.
    rolls : whether the lids roll over a ball, and turn the lashes with them.
    """

    def __init__(self, lids: Lids, surface: Surface, pixels: Floats, is_sheet: Flags, *, rolls: bool) -> None:
        self._pixels = pixels
        self._curvature = rolls * 2 / np.ptp(lids.rim[:, 0])  # an eyeball is about as wide as its opening
        self._lashes: list[tuple[Ints, Ints, Floats]] = []
        rim_tree = cKDTree(lids.rim)
        for part in indices_by_label(surface.parts):
            if not is_sheet[part[0]]:
                continue
            distances = rim_tree.query(pixels[part])[0]
            roots = part[distances < _ROOT_GAP]
            if len(roots) >= _ROOTS and np.median(distances) < _LASH_LENGTH:
                gaps, nearest = cKDTree(pixels[roots]).query(pixels[part], _ROOTS)
                weights = 1 / (gaps**2 + 1e-6)
                self._lashes.append((part, roots[nearest], weights / weights.sum(axis=1, keepdims=True)))

    def follow_roots(self, displacements: Floats, to_pixels: Floats) -> None:
        """Set the lashes' displacements in place, from those of their roots.

        Parameters
        ----------
        displacements : (n, 3) of the target's vertices.
        to_pixels : (3, 3) matrix that takes rows of displacements to the relief.
        """
        for part, roots, weights in self._lashes:
            moves = np.einsum("ij,ijk->ik", weights, displacements[roots]) @ to_pixels
            _, up, out = (self._pixels[part] - np.einsum("ij,ijk->ik", weights, self._pixels[roots])).T
            angles = self._curvature * moves[:, 1]
            moves[:, 1] += (np.cos(angles) - 1) * up + np.sin(angles) * out
            moves[:, 2] += (np.cos(angles) - 1) * out - np.sin(angles) * up
            displacements[part] = moves @ np.linalg.inv(to_pixels)


class Eyeballs:
    """Whatever lies behind the lids' openings. The lids stay before it, however large it is.

    Parameters
    ----------
    surface : the target, with n vertices.
    points : (n, 3) positions in its own relief, in pixels.
    skin : (n,) true on the part that holds the face.
    hidden : (n,) true on the parts that lie under the skin.
    lids : those of each eye.
    """

    def __init__(self, surface: Surface, points: Floats, skin: Flags, hidden: Flags, lids: Sequence[Lids]) -> None:
        nearby = np.concatenate([np.empty(0, int), *(eye.vertices for eye in lids)])
        eyeball_parts = surface.parts[nearby[hidden[nearby] & ~skin[nearby]]]
        on_eyeball = np.isin(surface.parts, eyeball_parts)
        depth = depth_image(points, surface.faces[on_eyeball[surface.faces[:, 0]]], PIXELS)
        self._front = ndimage.maximum_filter(np.maximum(depth, -PIXELS), 3)[None]

        gaps = points[nearby, 2] - sample_bilinear(self._front, points[nearby, :2])[:, 0]
        is_lid = skin[nearby] & (gaps > -_CLEARANCE)
        if len(nearby):
            is_lid &= points[nearby, 2] > np.median(points[nearby, 2]) - _MAX_DEPTH
        self._vertices = nearby[is_lid]
        self._points = points[self._vertices]
        self._gaps = np.minimum(gaps[is_lid], _CLEARANCE)

    def push_lids_out(self, displacements: Floats, to_pixels: Floats) -> None:
        """Add to the lids' displacements, in place, what keeps them before the eyeballs.

        Parameters
        ----------
        displacements : (n, 3) of the target's vertices.
        to_pixels : (3, 3) matrix that takes rows of displacements to the relief.
        """
        offsets = displacements[self._vertices] @ to_pixels
        travel = lengths(offsets)
        points = self._points + offsets
        penetration = sample_bilinear(self._front, points[:, :2])[:, 0] + self._gaps - points[:, 2]
        # A lid that has come far hangs between its rows of vertices, and needs the more room.
        penetration += np.minimum(_SAG * travel, _CLEARANCE)
        towards_viewer = np.linalg.inv(to_pixels)[2]
        displacements[self._vertices] += np.outer(np.clip(penetration, 0, travel), towards_viewer)
