"""Made-up anime faces as depth images: huge flat eyes under lash lines, a dot of a nose and a slit of a mouth.

Lengths are in units of the distance between the eyes, with the origin half-way between them.
"""

from typing import NamedTuple

import numpy as np

from kit.characters import Array

from ..puppet import Dice
from .labels import PIXELS, SPAN, Portrait

_ORIGIN = np.array([PIXELS / 2, PIXELS / 2 + 0.3 * SPAN])
_X, _Y = (np.indices((PIXELS, PIXELS)) - _ORIGIN[:, None, None]) / SPAN


class _Eye(NamedTuple):
    """The left eye's opening, which lies between two superelliptic arcs."""

    half_width: float
    upper: float  # the upper lid's height over the line between the corners
    lower: float
    slant: float  # the rise of that line, outwards
    squareness: float

    def across(self, x: Array) -> Array:
        """Return −1 at the inner corner and 1 at the outer one, on both sides of the face."""
        return (np.abs(x) - 0.5) / self.half_width

    def lids(self, x: Array) -> tuple[Array, Array]:
        """Return the heights of the upper and the lower lid."""
        arc = np.maximum(1 - np.abs(self.across(x)) ** self.squareness, 0) ** (1 / self.squareness)
        line = self.slant * (np.abs(x) - 0.5) + (self.lower - self.upper) / 2
        return line + self.upper * arc, line - self.lower * arc

    def points(self) -> Array:
        """Return its outer corner, upper lid, inner corner and lower lid, as (4, 2)."""
        x = 0.5 + self.half_width * np.array([1, 0, -1, 0])
        upper, lower = self.lids(x)
        return np.column_stack([x, [*upper[:3], lower[3]]])


def anime_portrait(dice: Dice) -> Portrait:
    """Draw one face from the front, with or without the loose parts that lie on its skin."""
    height = dice.ratio(0.22, 0.6)
    share_above = dice(0.25, 0.6)
    eye = _Eye(dice(0.2, 0.33), height * share_above, height * (1 - share_above), dice(-0.15, 0.35), dice(1.6, 3.5))
    nose = -dice(0.22, 0.42) - 0.2 * height
    mouth = nose - dice(0.17, 0.34)
    chin = mouth - dice(0.22, 0.42)
    mouth_width = dice.ratio(0.08, 0.27)
    smile = dice(-0.02, 0.05)

    skin = _skull(dice, chin) + _nose(dice, nose)
    skin -= dice(0, 0.1) * _bell(np.abs(_X) - 0.5, _Y, 0.4, 0.4)
    skin += _lips(dice, mouth, mouth_width, smile)
    has_loose_parts = dice.chance(0.45)
    depth = _with_eyes(skin, eye, dice, has_iris=has_loose_parts)
    if has_loose_parts:
        depth = _with_lashes_and_brows(depth, skin, eye, dice)
    neck = np.where((np.abs(_X) < dice(0.2, 0.4)) & (_Y < 0), -dice(0.8, 1.2) - _X**2, -np.inf)

    lips = [[mouth_width, mouth + smile], [0, mouth], [-mouth_width, mouth + smile]]
    points = np.vstack([eye.points(), eye.points() * [-1, 1], [0, nose], lips, [0, chin + 0.06]])
    return Portrait(SPAN * np.maximum(depth, neck), SPAN * points + _ORIGIN)


def _bell(x: Array, y: Array, width: float, height: float) -> Array:
    return np.exp(-((x / width) ** 2) - (y / height) ** 2)


def _skull(dice: Dice, chin: float) -> Array:
    """Return the depths of a round cranium over a jaw that runs to a point. The background is −inf."""
    cheek = dice(-0.3, 0.2)
    crown = dice(1.3, 1.7)
    towards_chin = np.clip((cheek - _Y) / (cheek - chin), 0, 1)
    jaw_width = (1 - towards_chin ** dice(2, 3.5)) ** dice(0.6, 1)
    cranium_width = np.sqrt(np.clip(1 - (np.maximum(_Y - 0.4, 0) / (crown - 0.4)) ** 2, 0, 1))
    half_width = dice(0.92, 1.2) * jaw_width * cranium_width + 1e-9
    flatness = dice(1.7, 3)
    section = np.maximum(1 - np.minimum(np.abs(_X) / half_width, 1) ** flatness, 0) ** (1 / flatness)
    recession = dice(0.1, 0.5) * np.minimum(_Y - cheek, 0) ** 2 + 1 - cranium_width
    return np.where(np.abs(_X) < half_width, np.minimum(half_width, 0.9) * (section - 1) - recession, -np.inf)


def _nose(dice: Dice, level: float) -> Array:
    """Return a small peak, on a muzzle that the whole middle of the face is drawn out into."""
    lengths = np.where(level < _Y, dice(0.1, 0.35), dice(0.04, 0.15))
    peak = dice.ratio(0.02, 0.14) * np.exp(-np.hypot(_X / dice(0.05, 0.14), (_Y - level) / lengths))
    return peak + dice(0, 0.15) * _bell(_X, _Y - level + 0.08, 0.4, 0.35)


def _lips(dice: Dice, level: float, half_width: float, smile: float) -> Array:
    above = _Y - level - smile * np.minimum(np.abs(_X) / half_width, 1) ** 2
    within = np.exp(-((_X / half_width) ** 8))
    slit = dice.ratio(0.01, 0.25) * within * np.exp(-((above / dice.ratio(0.006, 0.025)) ** 2))
    return (
        dice(0, 0.025) * _bell(_X, above, half_width, 0.06) - slit - dice(0, 0.03) * _bell(_X, above + 0.12, 0.2, 0.06)
    )


def _with_eyes(skin: Array, eye: _Eye, dice: Dice, *, has_iris: bool) -> Array:
    """Cut the eyes open. Behind them is nothing, a dish or a plate, and before that there may be a flat iris."""
    upper, lower = eye.lids(_X)
    is_open = (upper > _Y) & (lower < _Y)
    dish = np.maximum(1 - eye.across(_X) ** 2 - (2 * _Y / (eye.upper + eye.lower)) ** 2, 0)
    sunk = dice.ratio(0.015, 0.15) + dice(0, 0.25) * dice.chance(0.6) * np.sqrt(dish)
    if dice.chance(0.35):
        sunk = np.full_like(sunk, dice(1.2, 4))
    if has_iris:
        iris = np.hypot((np.abs(_X) - dice(0.45, 0.5)) / (eye.half_width * dice(0.45, 0.75)), _Y / dice(0.17, 0.32))
        sunk = np.where(iris < 1, np.minimum(sunk, dice(0.02, 0.08) + dice(-0.02, 0.04) * (1 - iris**2)), sunk)
    return np.where(is_open, skin - sunk, skin)


def _with_lashes_and_brows(depth: Array, skin: Array, eye: _Eye, dice: Dice) -> Array:
    """Lay strips before the skin: a lash line with a tail, a lid's crease, and a brow."""
    across = eye.across(_X)
    upper = eye.lids(_X)[0]
    tail = np.maximum(across - 0.8, 0) * dice(-0.1, 0.25)
    thickness = dice(0.03, 0.11) * np.clip(across + 1.1, 0, 1)
    is_lash = (across < dice(1, 1.45)) & (upper + tail - 0.01 < _Y) & (upper + tail + thickness > _Y) & (across > -1.05)
    is_crease = (np.abs(across) < 0.7) & (np.abs(_Y - upper - dice(0.1, 0.17)) < 0.01) & dice.chance(0.5)
    brow = upper.max() + dice(0.12, 0.35) - dice(0, 0.08) * across**2 + dice(-0.04, 0.06) * across
    is_brow = (np.abs(across) < 1.1) & (np.abs(_Y - brow) < dice(0.01, 0.04))
    depth = np.where(is_crease | is_brow, skin + dice(0.008, 0.04), depth)
    return np.where(is_lash, skin + dice(0.015, 0.08), depth)
