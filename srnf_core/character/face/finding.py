"""Finding a face: a wide view of where a head may be, and then a close one.

A face's unit of length is its span: the mean of the distances from eye to eye, and from the eyes to the mouth.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from ...geometry.depth_images import depth_image, sample_bilinear
from ...geometry.measures import area_normals, lengths, unit
from ...geometry.procrustes import Similarity
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .network import CHIN, EYES, MOUTH, NOSE, PIXELS, SPAN, TWINS, FaceNetwork

FRONT = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # the axes of a face that stands along z and looks along −y
_MIDDLE = (PIXELS - 1) / 2

# The views
_WIDE_ZOOM = 0.65  # of the best size: the network then copes with a face of half or twice the size that was guessed
_CLOSE_VIEWS = 2
_SPAN_OF_A_HEAD = 0.42  # of its width
_DEPTH_RANGE = 3.0  # spans: how far behind and before the centre a face may lie
_MIN_CERTAINTY = 0.2  # from which a face is worth a close view
_PLAIN_CERTAINTY = 0.8  # from which no other layer is tried
_MAX_CERTAINTY_LOSS = 0.4  # of the close view, against the wide one
_SETTLED_SIZE = 0.1  # logarithm of the change of size between two views
_PARTS_TRIED = 3
_SMALL_PART = 0.15  # of the largest part's area
_ASKEW_COSINE = 0.7  # of the line between the eyes, below which there is no face
_SQUARE_COSINE = 0.997  # of that line, on a face that is seen straight on
_CHEEK = 0.3, 0.7  # spans from the midline, between which the two sides' depths are compared
_SLOPE_SAMPLES = 12  # along each side of that region

# The points
_HOLLOW_WIDTH = 7  # pixels
_HOLE_DEPTH = 0.8  # spans behind the lips: no point of a face lies deeper
_NEIGHBOURHOOD = 0.3  # spans: the skin around the nose and lips, and that around a hinge
_BROW_HEIGHTS = 0.14, 0.42  # spans above a lid, between which its brow lies
_BROW_RIDGE = 0.03  # spans: the rise that marks a brow
_HEAD_RADIUS = 4.5  # spans
_HINGE_SHARE = 0.42  # of the skull's depth
_HINGE_DEPTHS = 1.0, 1.8  # spans behind the eyes, at least and at most


class Face(NamedTuple):
    """A face that was found on a surface, in that surface's frame."""

    axes: Floats  # (3, 3) rows: to its left, up, and out of it
    points: Floats  # (15, 3): `network.POINTS`, and then the left and the right brow
    skin: Flags  # (n,) true on the vertices of the part that holds it
    certainty: float  # from 0 to 1

    @property
    def centre(self) -> Floats:
        """The (3,) point half-way between the eyes and the mouth."""
        return (self.points[EYES].mean(axis=(0, 1)) + self.points[MOUTH]) / 2

    @property
    def span(self) -> float:
        """The mean of the distances from eye to eye, and from the eyes to the mouth."""
        eyes = self.points[EYES].mean(axis=1)
        return float(lengths(eyes[0] - eyes[1]) + lengths(eyes.mean(axis=0) - self.points[MOUTH])) / 2

    def local(self, points: Floats) -> Floats:
        """Return (n, 3) points in the face's axes and in spans, from its centre."""
        return (points - self.centre) @ self.axes.T / self.span

    def with_hinges(self, surface: Surface) -> Floats:
        """Return (17, 3): its points, and the two ends of the jaw's axis, before the ears and below the eyes."""
        landmarks = self.local(self.points)
        skin = self.local(surface.vertices[self.skin])
        height = (landmarks[EYES, 1].mean() + landmarks[NOSE, 1]) / 2
        front = landmarks[EYES, 2].mean()
        ring = skin[(np.abs(skin[:, 1] - height) < _NEIGHBOURHOOD) & (lengths(skin) < _HEAD_RADIUS)]
        skull_depth = front - ring[:, 2].min(initial=front)
        depth = np.clip(_HINGE_SHARE * skull_depth, *_HINGE_DEPTHS)
        # The width is that of the cheek, and not of the ear.
        on_cheek = np.abs(ring[:, 2] - front + depth - _NEIGHBOURHOOD) < _NEIGHBOURHOOD
        half_width = np.median(np.r_[np.abs(ring[on_cheek, 0]), np.abs(landmarks[EYES, 0]).max()])
        hinges = np.array([[half_width, height, front - depth], [-half_width, height, front - depth]])
        return np.vstack([self.points, self.centre + self.span * hinges @ self.axes])


class FaceGuess(NamedTuple):
    """A guess of where a face is, how it is oriented and how large it is."""

    axes: Floats  # (3, 3) rows: to its left, up, and out of it
    centre: Floats  # (3,)
    span: float

    @classmethod
    def at_head(cls, axes: Floats, points: Floats) -> "FaceGuess":
        """Guess that the top of these (n, 3) points is a head, whose face has these (3, 3) axes."""
        local = points @ axes.T
        low, high = np.quantile(local, [0.005, 0.995], axis=0)
        middle = (low + high) / 2
        width = np.ptp(local[local[:, 1] > middle[1] - 1e-12, 0])
        centre = np.array([middle[0], max(middle[1], high[1] - 0.8 * width), high[2] - width / 4])
        return cls(axes, centre @ axes, _SPAN_OF_A_HEAD * float(width) + 1e-30)

    def view(self, zoom: float) -> Similarity:
        """Return the transform to the pixels of a depth image. A zoom of 1 is the size that the network sees best."""
        return Similarity(self.axes, zoom * SPAN / self.span, self.centre, np.array([_MIDDLE, _MIDDLE, 0]))


class _Detection(NamedTuple):
    """The network's answer for one layer of a view."""

    certainty: float
    pixels: Floats  # (13, 2)
    depth: Floats  # the image
    triangles: Ints  # those that were drawn


def usual_axes(*, every_side: bool) -> Iterator[Floats]:
    """Yield a face's (3, 3) axes as Blender and as most files have them, and for `every_side` their quarter turns."""
    quarter_turn = np.array([[0.0, 0, -1], [0, 1, 0], [1, 0, 0]])
    sides = 4 if every_side else 1
    for side in range(sides):
        rotation = np.linalg.matrix_power(quarter_turn, side)
        yield rotation @ FRONT
        yield rotation


def find_face(network: FaceNetwork, surface: Surface, guess: FaceGuess) -> Face | None:
    """Search for a face around a guess, and refine it in close views until its size settles.

    Parameters
    ----------
    network : the one that finds a face's points.
    surface : the character, with all its parts.
    guess : where to begin, in the surface's frame.

    Returns
    -------
    The face, or None if none is there.
    """
    wide = _detect(network, surface, guess, _WIDE_ZOOM, None)
    if wide is None:
        return None
    previous = wide
    for _ in range(_CLOSE_VIEWS):
        close = _detect(network, surface, FaceGuess(previous.axes, previous.centre, previous.span), 1, previous.skin)
        if close is None or abs(np.log(close.span / previous.span)) < _SETTLED_SIZE:
            break
        previous = close
    close_certainty = close.certainty if close else 0
    return wide if wide.certainty - close_certainty > _MAX_CERTAINTY_LOSS else close


def _detect(network: FaceNetwork, surface: Surface, guess: FaceGuess, zoom: float, skin: Flags | None) -> Face | None:
    """Find the face in one view. `skin` is the part that holds it, if an earlier view has told."""
    view = guess.view(zoom)
    points = view(surface.vertices)
    span = SPAN * zoom
    best = None
    for triangles in _layers(surface, points, span, skin):
        depth = depth_image(points, triangles, PIXELS)
        if not np.isfinite(depth).any():
            continue
        pixels, probabilities = _predict_symmetrically(network, depth) if zoom == 1 else network(depth)
        certainty = float(probabilities[:CHIN].mean())
        if best is None or certainty > best.certainty:
            best = _Detection(certainty, pixels, depth, triangles)
        if certainty > _PLAIN_CERTAINTY:
            break
    if best is None or best.certainty < _MIN_CERTAINTY:
        return None

    landmarks = _landmarks(best, span)
    left_eye, right_eye = landmarks[EYES].mean(axis=1)
    left = unit((left_eye - right_eye) * [1, 1, 0])
    left = unit(np.r_[left[:2], _sideways_slope(best.depth, landmarks, left, span)])
    if left[0] < _ASKEW_COSINE:
        return None
    up = unit(np.eye(3)[1] - left[1] * left)
    rotation = np.eye(3) if left[0] > _SQUARE_COSINE else np.array([left, up, np.cross(left, up)])
    if skin is None:
        skin = _find_skin(surface, points, best.triangles, landmarks, span)
    return Face(rotation @ guess.axes, view.inverse()(landmarks), skin, best.certainty)


def _layers(surface: Surface, points: Floats, span: float, skin: Flags | None) -> list[Ints]:
    """Return sets of the triangles in view, in the order in which to try them.

    Hair, a helmet or glasses may hide a face, so the largest parts are tried alone, and then with the small ones.
    """
    is_inside = np.all(np.abs(points - [_MIDDLE, _MIDDLE, 0]) <= [_MIDDLE, _MIDDLE, _DEPTH_RANGE * span], axis=1)
    triangles = surface.faces[np.take(is_inside, surface.faces).any(axis=1)]
    if not len(triangles):
        return []
    parts = surface.parts[triangles[:, 0]]
    centrality = np.exp(-((lengths(points[triangles[:, 0], :2] - _MIDDLE) / span) ** 2))
    areas = np.bincount(parts, np.abs(area_normals(points, triangles)[:, 2]) * centrality)
    is_small = areas <= _SMALL_PART * areas.max()
    if skin is None:
        largest = np.argsort(-areas)[: min(_PARTS_TRIED, int(np.sum(~is_small)))]
        alone = [parts == part for part in largest]
    else:
        alone = [skin[triangles[:, 0]]]
    with_small_parts = [mask | is_small[parts] for mask in alone]
    everything = np.ones(len(triangles), bool)
    distinct = {mask.tobytes(): mask for mask in [*alone, *with_small_parts, everything]}
    return [triangles[mask] for mask in distinct.values()]


def _predict_symmetrically(network: FaceNetwork, depth: Floats) -> tuple[Floats, Floats]:
    """Average the answers for the image and for its mirror image, so that a symmetric face has symmetric points."""
    pixels, probabilities = network(depth)
    mirror_pixels, mirror_probabilities = network(depth[::-1])
    mirror_pixels = (mirror_pixels * [-1, 1] + [PIXELS - 1, 0])[TWINS]
    mirror_probabilities = mirror_probabilities[TWINS]
    totals = probabilities + mirror_probabilities
    sums = pixels * probabilities[:, None] + mirror_pixels * mirror_probabilities[:, None]
    return sums / totals[:, None], totals / 2


def _landmarks(detection: _Detection, span: float) -> Floats:
    """Return the network's points and the two brows with their depths, as (15, 3) pixels."""
    depth = detection.depth
    # The rim of an eye or of the lips counts, and not the hollow behind it.
    front = ndimage.grey_closing(np.maximum(depth, depth[np.isfinite(depth)].min()), _HOLLOW_WIDTH)
    # A large eye is too wide to be closed so, and shows the back of the head.
    level = np.median(sample_bilinear(front[None], detection.pixels[NOSE:]))
    is_hole = front < level - _HOLE_DEPTH * span
    front = front[tuple(ndimage.distance_transform_edt(is_hole, return_distances=False, return_indices=True))]
    brows = [_find_brow(front, lid, span) for lid in detection.pixels[EYES[:, 1]]]
    pixels = np.vstack([detection.pixels, brows])
    return np.column_stack([pixels, sample_bilinear(front[None], pixels)])


def _sideways_slope(depth: Floats, landmarks: Floats, left: Floats, span: float) -> float:
    """Return the median rise of the depth towards the face's left, between mirrored pixels of its cheeks and brow.

    The eyes' own depths would not do, since each may be that of a lash, a lid or a socket.
    """
    midline = np.linspace(landmarks[MOUTH, :2], landmarks[CHIN + 1 :, :2].mean(axis=0), _SLOPE_SAMPLES)
    distances = span * np.linspace(*_CHEEK, _SLOPE_SAMPLES)
    offsets = np.multiply.outer([distances, -distances], left[:2])
    rows, columns = np.round(midline[:, None, None] + offsets).astype(int).clip(0, PIXELS - 1).T
    lefts, rights = depth[rows, columns].transpose(1, 2, 0)
    is_drawn = np.isfinite(lefts) & np.isfinite(rights)
    slopes = (lefts[is_drawn] - rights[is_drawn]) / np.broadcast_to(2 * distances, lefts.shape)[is_drawn]
    return float(np.median(slopes)) if len(slopes) else 0.0


def _find_brow(depth: Floats, lid: Floats, span: float) -> Floats:
    """Return the pixel of the ridge above an upper lid. With no ridge, it is the middle of where brows lie."""
    line = lid + np.outer(np.linspace(*_BROW_HEIGHTS, 9), [0, span])
    profile = sample_bilinear(depth[None], line)[:, 0]
    rises = (profile - np.linspace(profile[0], profile[-1], len(line))) / (_BROW_RIDGE * span)
    return softmax(np.clip(rises, -2, 2)) @ line


def _find_skin(surface: Surface, points: Floats, triangles: Ints, landmarks: Floats, span: float) -> Flags:
    """Flag the part that holds the nose and the lips. A large one is preferred to teeth."""
    vertices = np.unique(triangles)
    parts = surface.parts[vertices]
    distances = lengths(points[vertices, None] - landmarks[NOSE:CHIN]).min(axis=1) / (_NEIGHBOURHOOD * span)
    part_sizes = np.sqrt(np.bincount(surface.parts, surface.mass))
    votes = part_sizes[parts] * surface.mass[vertices] / (1 + distances**4)
    return surface.parts == np.bincount(parts, votes).argmax()
