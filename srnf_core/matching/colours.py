"""Vertex colours that show a match or an anatomy. They are linear RGBA, and pure red is kept for doubt."""

import numpy as np

from ..character.plan import SEGMENTS
from ..geometry.measures import lengths
from ..support.types import Floats

_DOUBTFUL = 0.15  # the confidence below which a vertex reddens; at half of it the vertex is pure red
_DOT_RADIUS = 0.015  # of a face's height
_BAND_PHASE = 36  # radians across the source's longest side
_HANGING_DARKNESS = 0.65  # the share of its brightness that a hanging vertex loses
_GREY = 0.3  # the brightness of a shape that is no body
_RED = np.array([1.0, 0.0, 0.0])
_GRADIENT_START = np.array([0.03, 0.12, 0.08])
_GRADIENT_RANGE = np.array([0.75, 0.85, 0.9])
_LIMB_SHADES = {"upper arm": 0.0, "forearm": 0.6, "hand": 0.15, "thigh": 0.6, "shin": 0.0, "foot": 0.4, "wing": 0.3}


def match_colours(positions: Floats, confidence: Floats, source_vertices: Floats) -> Floats:
    """Colour vertices by where they lie on the source: a gradient tells the limbs apart, and bands show sliding.

    Parameters
    ----------
    positions : (n, 3) each vertex's matched position on the source.
    confidence : (n,) the match's confidence at each vertex, from 0 to 1.
    source_vertices : (m, 3) vertices in the same space, whose bounding box the gradient spans.

    Returns
    -------
    (n, 4) colours.
    """
    extent = np.ptp(source_vertices, axis=0)
    offsets = positions - source_vertices.min(axis=0)
    gradient = offsets / np.maximum(extent, 1e-3 * extent.max())
    bands = np.cos(_BAND_PHASE * offsets / extent.max()).mean(axis=1, keepdims=True)
    colours = (_GRADIENT_START + _GRADIENT_RANGE * gradient**1.5) * (0.75 + 0.25 * bands)
    return _redden_doubt(colours, confidence)


def anatomy_colours(segment_weights: Floats, hanging: Floats, certainty: Floats) -> Floats:
    """Colour vertices by their segment, alike on every character. A shape that is no body is grey.

    Parameters
    ----------
    segment_weights : (n, segments) each vertex's share in each of `SEGMENTS`, or all zero for no body.
    hanging : (n,) how far each vertex only hangs on the body, from 0 to 1. Such vertices are darker.
    certainty : (n,) the anatomy's certainty at each vertex, from 0 to 1.

    Returns
    -------
    (n, 4) colours.
    """
    count = len(segment_weights)
    if not segment_weights.any():
        return _redden_doubt(np.full((count, 3), _GREY), np.ones(count))
    colours = _segment_palette()[segment_weights.argmax(axis=1)]
    return _redden_doubt(colours * (1 - _HANGING_DARKNESS * hanging[:, None]), certainty)


def mark_face_points(colours: Floats, vertices: Floats, face_points: Floats) -> None:
    """Paint a white dot, of one vertex at least, on each of a face's points.

    Parameters
    ----------
    colours : (n, 4) colours, which are changed in place.
    vertices : (n, 3) positions.
    face_points : (k, 3) positions in the same space. There may be none.
    """
    for point in face_points:
        distances = lengths(vertices - point)
        radius = max(distances.min(), _DOT_RADIUS * np.ptp(face_points, axis=0).max())
        colours[distances <= radius, :3] = 1


def _segment_palette() -> Floats:
    """Return (segments, 3) colours: the head yellow, left limbs green and right limbs blue."""
    colours = {
        "trunk": (0.65, 0.6, 0.55),
        "neck": (0.9, 0.4, 0.05),
        "head": (0.95, 0.8, 0.1),
        "tail": (0.4, 0.1, 0.6),
        "end of the tail": (0.75, 0.45, 0.9),
    }
    for limb, shade in _LIMB_SHADES.items():
        colours[f"left {limb}"] = (0.02 + 0.6 * shade, 0.35 + 0.9 * shade, 0.03 + 0.3 * shade)
        colours[f"right {limb}"] = (0.02 + 0.4 * shade, 0.1 + 0.9 * shade, 0.7 + 0.5 * shade)
    return np.array([colours[segment.name] for segment in SEGMENTS])


def _redden_doubt(colours: Floats, confidence: Floats) -> Floats:
    """Blend (n, 3) colours towards red where the confidence is low, and add an opaque alpha."""
    doubt = np.clip(2 - 2 * confidence[:, None] / _DOUBTFUL, 0, 1)
    return np.column_stack([(1 - doubt) * colours + doubt * _RED, np.ones(len(colours))])
