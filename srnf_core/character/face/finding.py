"""Finding a face: a wide look at where a head may be, and then a close one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from ...geometry.depth_images import depth_image, looked_up
from ...geometry.measures import area_normals, lengths, unit
from ...geometry.procrustes import Similarity
from ...mesh.surface import Surface
from ...support.types import Flags, Floats, Ints
from .network import CHIN, EYES, MOUTH, NOSE, PIXELS, SPAN, TWINS, FaceNetwork

FRONT = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])  # the view of a face that stands along z and looks along −y
_MIDDLE = (PIXELS - 1) / 2
_WIDE = 0.65  # of the best size: the network then copes with a face of half or twice the size that was guessed
_SPAN_OF_A_HEAD = 0.42  # of its width
_WORTH_A_CLOSE_LOOK, _PLAIN = 0.2, 0.8  # chances
_PARTS_TRIED, _REACH = 3, 3.0  # and in spans: how far behind and before the centre a face may lie
_SLIGHT, _AROUND = 0.15, 0.3  # of the largest part's area; and the spans around the nose and lips that are their skin
_SETTLED, _LOST = 0.1, 0.4  # a change of size between two looks; and the certainty that a close one may lose
_BROW, _RIDGE = (0.14, 0.42), 0.03  # spans: above a lid, where its brow lies; and the rise that marks one
_WHOLE_HEAD, _HINGE_SHARE, _HINGE_DEPTHS = 4.5, 0.42, (1.0, 1.8)  # spans; of the skull's depth; spans behind the eyes
_HOLLOW = 7  # pixels
_ASKEW, _SQUARE = 0.7, 0.997  # cosines of the line between the eyes: of no face, and of one that is seen straight on


class Face(NamedTuple):
    """Its points are `network.POINTS` and the two brows. A span is from eye to eye, or from them to the mouth."""

    axes: Floats  # (3, 3): to its left, up, and out of it
    points: Floats
    skin: Flags  # for each vertex of the surface that it was found on
    certainty: float

    @property
    def centre(self) -> Floats:
        return (self.points[EYES].mean(axis=(0, 1)) + self.points[MOUTH]) / 2

    @property
    def span(self) -> float:
        eyes = self.points[EYES].mean(axis=1)
        return float(lengths(eyes[0] - eyes[1]) + lengths(eyes.mean(axis=0) - self.points[MOUTH])) / 2

    def local(self, points: Floats) -> Floats:
        """In its axes and in spans, from its centre."""
        return (points - self.centre) @ self.axes.T / self.span

    def with_hinges(self, surface: Surface) -> Floats:
        """Its points, and the two ends of the jaw's axis, which lies before the ears and below the eyes."""
        marks, points = self.local(self.points), self.local(surface.vertices[self.skin])
        level, front = (marks[EYES, 1].mean() + marks[NOSE, 1]) / 2, marks[EYES, 2].mean()
        ring = points[(np.abs(points[:, 1] - level) < _AROUND) & (lengths(points) < _WHOLE_HEAD)]
        depth = np.clip(_HINGE_SHARE * (front - ring[:, 2].min(initial=front)), *_HINGE_DEPTHS)
        sides = np.abs(ring[np.abs(ring[:, 2] - front + depth - _AROUND) < _AROUND, 0])
        side = np.median(np.r_[sides, np.abs(marks[EYES, 0]).max()])  # of the cheek, and not of the ear
        ends = np.array([[sign * side, level, front - depth] for sign in (1, -1)])
        return np.vstack([self.points, self.centre + self.span * ends @ self.axes])


class Look(NamedTuple):
    """Where a face may be."""

    axes: Floats
    centre: Floats
    span: float

    @classmethod
    def at_head(cls, axes: Floats, points: Floats) -> "Look":
        """The top of these points is taken for a head."""
        own = points @ axes.T
        low, high = np.quantile(own, [0.005, 0.995], axis=0)
        width = np.ptp(own[own[:, 1] > (low[1] + high[1]) / 2 - 1e-12, 0])
        centre = [(low[0] + high[0]) / 2, max((low[1] + high[1]) / 2, high[1] - 0.8 * width), high[2] - width / 4]
        return cls(axes, np.array(centre) @ axes, _SPAN_OF_A_HEAD * float(width) + 1e-30)

    def view(self, share: float) -> Similarity:
        return Similarity(self.axes, share * SPAN / self.span, self.centre, np.array([_MIDDLE, _MIDDLE, 0]))


def usual_axes(*, every_side: bool) -> Iterator[Floats]:
    """As Blender and as most files have a head stand; and then turned about the upright."""
    quarter = np.array([[0.0, 0, -1], [0, 1, 0], [1, 0, 0]])
    for turns in range(4 if every_side else 1):
        yield from (np.linalg.matrix_power(quarter, turns) @ axes for axes in (FRONT, np.eye(3)))


def found_face(network: FaceNetwork, surface: Surface, look: Look) -> Face | None:
    face = wide = _seen(network, surface, look, _WIDE, None)
    for _ in range(2):
        if face is None:
            break
        earlier, face = face, _seen(network, surface, Look(face.axes, face.centre, face.span), 1, face.skin)
        if face and abs(np.log(face.span / earlier.span)) < _SETTLED:
            break
    return wide if wide and wide.certainty - (face.certainty if face else 0) > _LOST else face


def _in_view(surface: Surface, points: Floats, span: float) -> Ints:
    is_inside = np.all(np.abs(points - [_MIDDLE, _MIDDLE, 0]) <= [_MIDDLE, _MIDDLE, _REACH * span], axis=1)
    return surface.faces[np.take(is_inside, surface.faces).any(axis=1)]


def _layers(surface: Surface, points: Floats, faces: Ints, span: float, skin: Flags | None) -> list[Ints]:
    """Hair, a helmet or glasses may hide a face, so the largest parts are tried alone, and then with the small ones."""
    parts, central = surface.parts[faces[:, 0]], np.exp(-((lengths(points[faces[:, 0], :2] - _MIDDLE) / span) ** 2))
    areas = np.bincount(parts, np.abs(area_normals(points, faces)[:, 2]) * central)
    largest = np.argsort(-areas)[: min(_PARTS_TRIED, int(np.sum(areas > _SLIGHT * areas.max())))]
    alone = [skin[faces[:, 0]]] if skin is not None else [parts == part for part in largest]
    layers = [*alone, *(own | (areas <= _SLIGHT * areas.max())[parts] for own in alone), parts >= 0]
    return [faces[own] for own in {own.tobytes(): own for own in layers}.values()]


def _skin(surface: Surface, points: Floats, faces: Ints, found: Floats, span: float) -> Flags:
    """The part that holds the nose and the lips. A large one is preferred to teeth."""
    near = np.unique(faces)
    apart = lengths(points[near, None] - found[NOSE:CHIN]).min(axis=1) / (_AROUND * span)
    sizes = np.sqrt(np.bincount(surface.parts, surface.mass))[surface.parts[near]]
    return surface.parts == np.bincount(surface.parts[near], sizes * surface.mass[near] / (1 + apart**4)).argmax()


def _seen(network: FaceNetwork, surface: Surface, look: Look, share: float, skin: Flags | None) -> Face | None:
    points, span = (view := look.view(share))(surface.vertices), SPAN * share
    faces, tried = _in_view(surface, points, span), []
    for layer in _layers(surface, points, faces, span, skin) if len(faces) else ():
        if np.isfinite(depth := depth_image(points, layer, PIXELS)).any():
            at, chances = _both_ways(network, depth) if share == 1 else network(depth)
            tried.append((float(chances[:CHIN].mean()), at, depth, layer))
            if tried[-1][0] > _PLAIN:
                break
    if not tried:
        return None
    certainty, at, depth, faces = max(tried, key=lambda each: each[0])
    if certainty < _WORTH_A_CLOSE_LOOK:
        return None
    # The rim of an eye or of the lips counts, and not the hollow behind it.
    front = ndimage.grey_closing(np.maximum(depth, depth[np.isfinite(depth)].min()), _HOLLOW)
    at = np.vstack([at, [_brow(front, lid, span) for lid in at[EYES[:, 1]]]])
    found = np.column_stack([at, looked_up(front[None], at)])
    across = unit(np.subtract(*found[EYES].mean(axis=1)))
    if across[0] < _ASKEW:
        return None
    up = unit(np.eye(3)[1] - across[1] * across)
    turn = np.eye(3) if across[0] > _SQUARE else np.array([across, up, np.cross(across, up)])
    skin = _skin(surface, points, faces, found, span) if skin is None else skin
    return Face(turn @ look.axes, view.inverse()(found), skin, certainty)


def _brow(depth: Floats, lid: Floats, span: float) -> Floats:
    """The ridge above an upper lid. Where the forehead has none, it is the middle of where brows lie."""
    line = lid + np.outer(np.linspace(*_BROW, 9), [0, span])
    profile = looked_up(depth[None], line)[:, 0]
    rise = (profile - np.linspace(profile[0], profile[-1], len(line))) / (_RIDGE * span)
    return softmax(np.clip(rise, -2, 2)) @ line


def _both_ways(network: FaceNetwork, depth: Floats) -> tuple[Floats, Floats]:
    """The mean of the image and its mirror image, so that a symmetric face has symmetric points."""
    (at, chances), (other, others) = network(depth), network(depth[::-1])
    other, others = (other * [-1, 1] + [PIXELS - 1, 0])[TWINS], others[TWINS]
    return (at * chances[:, None] + other * others[:, None]) / (chances + others)[:, None], (chances + others) / 2
