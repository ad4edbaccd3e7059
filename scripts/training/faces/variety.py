"""From a few real faces to many kinds: cartoon eyes, tiny noses, painted features, facets, hair, glasses and beards."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

from kit.characters import Array
from srnf_core.character.face.network import CHIN, EYES, LIPS, MOUTH, NOSE, PIXELS, SPAN
from srnf_core.geometry.measures import lengths

from ..puppet import Dice
from .labels import SPAN as STORED_SPAN
from .labels import Portrait

_GRID = np.moveaxis(np.indices((PIXELS, PIXELS), np.float32), 0, -1)
_KNOTS = np.stack(np.meshgrid(*[np.linspace(0, PIXELS - 1, 32)] * 2, indexing="ij"), -1).reshape(-1, 2)
_RING = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(8) * np.pi / 4]) * [1.35, 1.9]
_FAR = -200.0


def _restyled(points: Array, dice: Dice, style: float) -> Array:
    """About the middle between the eyes."""

    def vary(low: float, high: float) -> float:
        return float(dice.ratio(low, high) ** style)

    new, size = points.copy(), vary(0.75, 1.9)
    centres, eye = points[EYES].mean(axis=1, keepdims=True), size * np.array([vary(0.8, 1.05), vary(0.7, 2.3)])
    new[EYES] = centres * [vary(0.9, 1.3) * max(size, 1) ** 0.4, 1] + (points[EYES] - centres) * eye
    new[NOSE:, 1] *= vary(0.6, 1.2)
    new[NOSE, 1] = min(new[NOSE, 1] * vary(0.75, 1.15), new[EYES, 1].min())
    new[LIPS, 0] = new[MOUTH, 0] + (new[LIPS, 0] - new[MOUTH, 0]) * vary(0.4, 1.4)
    new[LIPS, 1] = (
        np.minimum(new[LIPS, 1], new[NOSE, 1] - 0.15 * STORED_SPAN) + np.array([1, 0, 1]) * dice(-2, 3) * style
    )
    new[CHIN, 1] = new[MOUTH, 1] + (points[CHIN, 1] - points[MOUTH, 1]) * vary(0.45, 1.3)
    return new


def _bell(centre: Array, radii: Array | float, power: float = 1.0) -> Array:
    return np.exp(-(np.sum(((_GRID - centre) / radii) ** 2, axis=2) ** power))


def _refeatured(depth: Array, points: Array, span: float, dice: Dice, style: float) -> Array:
    """Features are smoothed away, and stylised ones are put in their place."""
    drawn = depth > depth.max() - 1.2 * span
    smooth = ndimage.gaussian_filter(depth * drawn, 0.2 * span) / (
        ndimage.gaussian_filter(drawn * 1.0, 0.2 * span) + 1e-6
    )
    blank = dice.chance(0.3 * style)
    wiped = np.zeros_like(depth) + blank
    wiped += _bell(points[NOSE], 0.4 * span, 2) * dice(0, 1) * dice.chance(0.6 * style)
    wiped += _bell(points[MOUTH], np.array([0.6, 0.28]) * span, 2) * dice(0.5, 1) * dice.chance(0.35 * style)
    added = _bell(points[NOSE], span * dice(0.06, 0.22)) * span * dice(0.05, 0.3) * (blank or dice.chance(0.2 * style))
    if blank and dice.chance(0.6):
        added -= _bell(points[MOUTH], np.array([np.ptp(points[LIPS, 0]) / 2, dice(0.7, 2)]), 2) * dice(1, 8)
    if blank or dice.chance(0.35 * style):
        height, power = span * dice.random.choice([-1, -0.15, -0.05, 0, 0.04, 0.1]), dice(1.5, 8)
        for eye in points[EYES]:
            radii = np.ptp(eye, axis=0) / 2 + 0.3
            wiped, added = (
                wiped + _bell(eye.mean(axis=0), 1.5 * radii, 3),
                added + height * _bell(eye.mean(axis=0), radii, power),
            )
    return depth + np.minimum(wiped, 1) * (smooth - depth) * (drawn | (wiped > 0.3) & (not blank)) + added


def _dressed(depth: Array, points: Array, span: float, dice: Dice) -> Array:
    across, up = ((_GRID - points[EYES].mean(axis=(0, 1))) / span).transpose(2, 0, 1)
    front = ndimage.uniform_filter(ndimage.maximum_filter(depth, 9), 7)
    locks = np.abs((across * dice(1, 5) + dice(0, 1) + up * dice(-1, 1)) % 1 - 0.5)
    if dice.chance(0.4):  # hair
        fringe = dice(-0.1, 0.8) + dice(0, 0.8) * locks + dice(-0.3, 0.3) * across
        covered = ((up > fringe) | (np.abs(across) > dice(0.8, 1.3))) & (np.hypot(across, 0.8 * up) < dice(1.4, 2.4))
        depth = np.where(
            covered,
            np.maximum(front, depth.max() - span * (0.8 + 0.3 * across**2)) + span * (dice(0.02, 0.2) - 0.15 * locks),
            depth,
        )
    if dice.chance(0.15):  # a brim
        depth = np.where(
            np.abs(up - dice(0.6, 1.1) + dice(0, 0.1) * across**2) < dice(0.05, 0.3),
            depth.max() + span * (dice(0, 0.6) - 0.1 * across**2),
            depth,
        )
    if dice.chance(0.12):  # a beard
        covered = (up < (points[MOUTH, 1] - points[:8, 1].mean()) / span + dice(-0.3, 0.15) + 0.3 * across**2) & (
            np.abs(across) < 1.2 + 0.4 * up
        )
        depth = np.where(covered, front + span * (dice(0.03, 0.2) - 0.1 * locks), depth)
    if dice.chance(0.12):  # glasses
        rim, hollow = (
            np.hypot(np.abs(across) - 0.52, up * dice(1, 1.5)) - 0.42,
            dice(0.03, 0.1) if dice.chance(0.7) else 1,
        )
        depth = np.where((rim < 0.03) & (rim > -hollow), depth.max() - span * (0.2 + 0.15 * across**2), depth)
    return depth


def example(portrait: Portrait, dice: Dice, style: float) -> Portrait:
    """Frame a portrait as the network sees it. `style` runs from 0, for the face as it is, to 1, for a caricature."""
    is_a_face = np.isfinite(portrait.points).all()
    origin = portrait.points[EYES].mean(axis=(0, 1)) if is_a_face else np.array(portrait.depth.shape) / 2
    old = np.vstack([portrait.points - origin, STORED_SPAN * _RING]) if is_a_face else STORED_SPAN * _RING
    new = old * np.exp(dice.random.normal(0, 0.05 + 0.12 * style, 2))
    if is_a_face:
        new[: CHIN + 1] = _restyled(old[: CHIN + 1], dice, style)
        new[CHIN + 1 :] *= np.maximum(1, np.abs(new[: CHIN + 1]).max(axis=0) / np.abs(old[: CHIN + 1]).max(axis=0))
    own = (lengths(np.subtract(*new[EYES].mean(axis=1))) - new[MOUTH, 1]) / 2 if is_a_face else STORED_SPAN
    is_close = dice.chance(0.5)
    span, middle = (
        SPAN * (dice.ratio(0.85, 1.15) if is_close else dice.ratio(0.36, 1.2)),
        new[MOUTH] / 2 if is_a_face else 0,
    )
    new = (
        (new - middle) * span / own @ dice.turn([0, 0, 5])[:2, :2] + PIXELS / 2 + dice.vector(3 if is_close else 12)[:2]
    )
    back = RBFInterpolator(new, old + origin, smoothing=1.0)(_KNOTS).T.reshape(2, 32, 32)
    stored = np.maximum(portrait.depth - portrait.depth.max(), _FAR)
    depth = ndimage.map_coordinates(
        stored, [ndimage.zoom(each, PIXELS / 32, order=1) for each in back], order=1, cval=_FAR
    )
    depth *= span / STORED_SPAN * dice.ratio(0.6, 1.25) ** style
    if dice.chance(0.2 * style):  # facets
        cells = dice.whole(16, 40)
        depth = np.where(
            depth > -span,
            ndimage.zoom(
                ndimage.zoom(np.maximum(depth, -1.2 * span), cells / PIXELS, order=1), PIXELS / cells, order=1
            ),
            depth,
        )
    if is_a_face:
        depth = _dressed(_refeatured(depth, new, span, dice, style), new, span, dice)
    depth += dice.random.normal(0, dice(0, 0.15) * dice.chance(0.3), depth.shape)
    return Portrait(
        np.where(depth > 0.5 * _FAR * span / STORED_SPAN, depth, -np.inf),
        new[: CHIN + 1] if is_a_face else portrait.points,
    )
