"""Giving two bodies one build, so that a head half as tall as its figure still has the area of a head."""

import numpy as np

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...geometry.skinning import linear_blend_skinning
from ...support.types import Floats

SURE_OF_BUILD = 0.4  # certainty from which two bodies are given one build; less distorts a misread one
_SAME_BUILD, _MOST_EVENING = 0.15, 1.6  # logs of a ratio of lengths: one that may be a misreading, and the most undone
_LUMPS = np.array([segment.name.split()[-1] == "head" for segment in plan.SEGMENTS])
_NECK = plan.SEGMENT["neck"]
_THINNEST = 0.005  # length added to each size, so that a missing segment has one


def evened(source: Character, target: Character) -> tuple[Floats, Floats] | None:
    """Both working meshes, with each segment's length and girth half-way between. None if they are alike already."""
    gaps = np.log(_build(target) / _build(source))
    shared = source.anatomy.has & target.anatomy.has
    shared &= shared[plan.TWIN_SEGMENTS]
    gaps[_NECK, 0] = 0  # a figure with no neck has nothing to lengthen
    gaps = np.where(shared[:, None], gaps - gaps[plan.SEGMENT["trunk"]].mean(), 0)
    gaps = np.sign(gaps) * np.clip(np.abs(gaps) - _SAME_BUILD, 0, _MOST_EVENING)
    if not gaps.any():
        return None
    return _rebuilt(source, np.exp(gaps / 2)), _rebuilt(target, np.exp(-gaps / 2))


def _build(character: Character) -> Floats:
    """(segments, 2): length and girth, the same on both sides. A head has only a size."""
    anatomy, points = character.anatomy, character.working.points
    weights = anatomy.weights**2 * (character.working.mass * anatomy.skin)[:, None] + 1e-30
    weights /= weights.sum(axis=0)
    ways, centres = unit(anatomy.bones), weights.T @ points
    spread = lengths(points) ** 2 @ weights - lengths(centres) ** 2
    along = np.einsum("ns,ns->s", weights, (points @ ways.T) ** 2) - np.einsum("si,si->s", centres, ways) ** 2
    sizes = np.column_stack([lengths(anatomy.bones), np.sqrt(np.abs(spread - along))]) + _THINNEST
    sizes[_LUMPS] = np.sqrt(np.abs(spread[_LUMPS, None])) + _THINNEST
    return np.sqrt(sizes * sizes[plan.TWIN_SEGMENTS])


def _rebuilt(character: Character, scales: Floats) -> Floats:
    anatomy, ways = character.anatomy, unit(character.anatomy.bones)
    along = ways[:, :, None] * ways[:, None]
    maps = scales[:, :1, None] * along + scales[:, 1:, None] * (np.eye(3) - along)
    return linear_blend_skinning(character.working.points, anatomy.weights, plan.moves_of(anatomy.joints, maps))
