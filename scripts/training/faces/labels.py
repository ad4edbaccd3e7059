"""The points of real faces, read off their own expression keys, and depth images of those faces."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from kit.characters import Array
from kit.faces import Face
from srnf_core.geometry.depth_images import depth_image, sample_bilinear
from srnf_core.geometry.measures import lengths
from srnf_core.mesh.prepared import Prepared
from srnf_core.transferring.face.relief import MIDDLE, Relief

from ..puppet import Dice

PIXELS, SPAN = 224, 48.0
_FRONT = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


class Portrait(NamedTuple):
    depth: Array
    points: Array  # (13, 2); NaN on a picture of no face


class Head(NamedTuple):
    """Seen from the front, with the nose at the origin and the eyes one unit apart."""

    vertices: Array
    faces: Array
    parts: Array  # of each face
    skin: int
    points: Array

    @classmethod
    def of(cls, face: Face) -> "Head":
        surface = Prepared(face.mesh).detached
        vertices = surface.vertices @ _FRONT.T
        blink, jaw = (lengths(face.keys[name])[surface.originals] for name in ("eyeBlinkLeft", "jawOpen"))
        skin = int(
            np.bincount(
                surface.parts, surface.mass * (blink > 0) * np.bincount(surface.parts, surface.mass)[surface.parts]
            ).argmax()
        )
        own = surface.parts == skin
        lid = vertices[(blink * own).argmax()]
        vertices = (vertices - [0, *lid[1:]]) / (2 * lid[0])
        points = _points(vertices, surface.faces[own[surface.faces[:, 0]]], jaw * own)
        return cls(vertices - points[8], surface.faces, surface.parts[surface.faces[:, 0]], skin, points - points[8])

    def portrait(self, dice: Dice, *, is_a_face: bool) -> Portrait:
        """With some of its other parts. No face is the head from behind, from the side or upside down."""
        shown = (dice.random.random(self.parts.max() + 1) < dice.random.choice([0, 0, 0.5, 1]))[self.parts]
        turn = dice.turn([7, 7, 0])
        while not is_a_face and np.trace(turn) > 1.3:
            turn = dice.turn(150)
        middle = np.zeros(3) if is_a_face else np.array([0, 0, -1.5])
        vertices, points = (SPAN * (each - middle) @ turn.T + PIXELS / 2 for each in (self.vertices, self.points))
        depth = depth_image(vertices, self.faces[shown | (self.parts == self.skin)], PIXELS)
        return Portrait(depth, points[:, :2] if is_a_face else np.full((len(points), 2), np.nan))


def _points(vertices: Array, faces: Array, jaw: Array) -> Array:
    """The eyes are the pits in the skin, and the lips are where skin that touches is parted by the jaw."""
    scale = 55.0
    relief = Relief(scale * vertices + [MIDDLE, MIDDLE + 30, 0], faces)
    labels, found = ndimage.label(relief.pits)[0], []
    pits = np.argwhere(relief.pits)
    for sign in (1, -1):
        own = np.argwhere(
            labels == labels[tuple(pits[lengths(pits - [MIDDLE + sign * scale / 2, MIDDLE + 28]).argmin()])]
        )
        middle = own[np.abs(own[:, 0] - own[:, 0].mean()) < 2]
        outer, inner = (
            own[way * own[:, 0] == (way * own[:, 0]).max()].mean(axis=0) + [way / 2, 0] for way in (sign, -sign)
        )
        found += [
            outer,
            middle.mean(axis=0) * [1, 0] + [0, middle[:, 1].max() + 0.5],
            inner,
            middle.mean(axis=0) * [1, 0] + [0, middle[:, 1].min() - 0.5],
        ]
    skin = np.unique(faces)
    skin = skin[(np.abs(vertices[skin, 1] + 1.1) < 0.4) & (vertices[skin, 2] > -0.25)]
    pairs = skin[cKDTree(vertices[skin]).query_pairs(0.045, output_type="ndarray")]
    seam = vertices[pairs[np.abs(np.subtract(*jaw[pairs.T])) > 0.12 * jaw.max()]].mean(axis=1)
    centre = seam[np.abs(seam[:, 0]) < 0.08]
    lips = scale * np.array(
        [seam[seam[:, 0].argmax()], centre[centre[:, 2].argmax()] * [0, 1, 1], seam[seam[:, 0].argmin()]]
    )[:, :2] + [MIDDLE, MIDDLE + 30]
    profile, rows = relief.depth[round(MIDDLE)], np.arange(len(relief.depth))
    nose = np.argmax(np.where((rows > lips[1, 1] + 8) & (rows < MIDDLE + 25), profile, -np.inf))
    chin = np.argmax(np.where((rows < lips[1, 1] - 15) & (rows > lips[1, 1] - 50), profile - rows, -np.inf))
    flat = np.array([*found, [MIDDLE, nose], *lips, [MIDDLE, chin]])
    return np.column_stack([flat - [MIDDLE, MIDDLE + 30], sample_bilinear(relief.depth[None], flat)]) / scale
