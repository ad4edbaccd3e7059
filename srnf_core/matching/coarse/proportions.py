"""Giving two bodies one build, so that a head half as tall as its figure still has the area of a head."""

import numpy as np

from ...character import plan
from ...character.character import Character
from ...geometry.measures import lengths, unit
from ...geometry.skinning import linear_blend_skinning
from ...support.types import Floats

SURE_OF_BUILD = 0.4  # certainty from which two bodies are given one build; less distorts a misread one
_SAME_BUILD = 0.15  # logarithm of a ratio of lengths that may be a misreading
_MAX_CORRECTION = 1.6  # logarithm of the largest ratio that is undone
_IS_HEAD = np.array([segment.name.split()[-1] == "head" for segment in plan.SEGMENTS])
_THINNEST = 0.005  # length added to each size, so that a missing segment has one


def equalise_proportions(source: Character, target: Character) -> tuple[Floats, Floats] | None:
    """Scale each segment of two bodies to a length and girth half-way between theirs.

    Returns
    -------
    The new (vertices, 3) positions of both working meshes, or None if they are alike already.
    """
    log_ratios = np.log(_segment_sizes(target) / _segment_sizes(source))
    shared = source.anatomy.has & target.anatomy.has
    shared &= shared[plan.TWIN_SEGMENTS]
    log_ratios[plan.SEGMENT["neck"], 0] = 0  # a figure with no neck has nothing to lengthen
    log_ratios = np.where(shared[:, None], log_ratios - log_ratios[plan.SEGMENT["trunk"]].mean(), 0)
    log_ratios = np.sign(log_ratios) * np.clip(np.abs(log_ratios) - _SAME_BUILD, 0, _MAX_CORRECTION)
    if not log_ratios.any():
        return None
    return _scale_segments(source, np.exp(log_ratios / 2)), _scale_segments(target, np.exp(-log_ratios / 2))


def _segment_sizes(character: Character) -> Floats:
    """(segments, 2): length and girth, the same on both sides. A head has only a size."""
    anatomy = character.anatomy
    points = character.working.points
    weights = anatomy.weights**2 * (character.working.mass * anatomy.skin)[:, None] + 1e-30
    weights /= weights.sum(axis=0)
    axes = unit(anatomy.bones)
    centroids = weights.T @ points
    variances = lengths(points) ** 2 @ weights - lengths(centroids) ** 2
    axial = np.einsum("ns,ns->s", weights, (points @ axes.T) ** 2) - np.einsum("si,si->s", centroids, axes) ** 2
    sizes = np.column_stack([lengths(anatomy.bones), np.sqrt(np.abs(variances - axial))]) + _THINNEST
    sizes[_IS_HEAD] = np.sqrt(np.abs(variances[_IS_HEAD, None])) + _THINNEST
    return np.sqrt(sizes * sizes[plan.TWIN_SEGMENTS])


def _scale_segments(character: Character, scales: Floats) -> Floats:
    """The working mesh, skinned by (segments, 2) scales along and across each bone."""
    anatomy = character.anatomy
    axes = unit(anatomy.bones)
    along = axes[:, :, None] * axes[:, None]
    linear_maps = scales[:, :1, None] * along + scales[:, 1:, None] * (np.eye(3) - along)
    return linear_blend_skinning(character.working.points, anatomy.weights, plan.moves_of(anatomy.joints, linear_maps))
