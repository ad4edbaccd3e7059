"""The neck of a figure that stands upright. A head half as tall as the figure must still match a head."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.types import Floats
from .. import tuning
from .mirror import Mirror
from .stand_in import StandIn

_SLICES, _COLUMNS = 80, 60


class Neck(NamedTuple):
    centre: Floats
    up: Floats
    blend: float  # the height over which the neck passes from body to head

    def headness(self, points: Floats) -> Floats:
        """0 on the body, and 1 on the head."""
        return np.clip((points - self.centre) @ self.up / self.blend, 0, 1)

    def evened(self, level: StandIn) -> Floats:
        """The points with the head shrunk to a common share of the area."""
        head = self.headness(level.points)
        share = np.clip(head @ level.mass / level.mass.sum(), 0.02, 0.9)
        scale = min(1, np.sqrt(tuning.HEAD_SHARE / (1 - tuning.HEAD_SHARE) * (1 - share) / share))
        return level.points + ((scale - 1) * head)[:, None] * (level.points - self.centre)


def neck_of(level: StandIn, mirror: Mirror) -> Neck | None:
    """The narrowest place above the shoulders, where a symmetric figure is taller and wider than it is deep."""
    across = int(np.abs(mirror.normal).argmax())
    extent = np.ptp(level.points, axis=0) * (np.arange(3) != across)
    vertical = 2 if extent[2] > 0.8 * extent[1] and extent[2] > 0.8 * extent[0] else 1
    depth = extent.sum() - extent[vertical]
    if not mirror.is_square or depth > min(np.ptp(level.points[:, across]), 0.8 * extent[vertical]):
        return None
    blends = np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4], [3, 3, 0], [0, 3, 3], [3, 0, 3]]) / 6
    points = (blends @ level.points.take(level.faces.T, axis=0).reshape(3, -1)).reshape(-1, 3)
    height, low = extent[vertical], level.points[:, vertical].min()
    side = np.abs(points @ mirror.normal - mirror.offset)
    row = np.minimum((points[:, vertical] - low) / height * _SLICES, _SLICES - 1).astype(int)
    filled = np.zeros((_SLICES, _COLUMNS + 3), bool)
    filled[row, np.minimum(side / height * 1.5 * _COLUMNS, _COLUMNS - 1).astype(int)] = True
    # The width of the middle alone, up to the first gap: arms that hang beside it do not count.
    reach = (~(filled[:, :-2] | filled[:, 1:-1])).argmax(axis=1)
    inside = side / height * 1.5 * _COLUMNS < reach[row]
    width = np.full(_SLICES, 1e-3)
    np.maximum.at(width, row[inside], side[inside])
    rows = np.arange(int(0.38 * _SLICES), int(0.93 * _SLICES))
    below = np.array([width[at - _SLICES // 14 : at].max() for at in rows]) / width[rows]
    above = np.array([width[at : at + _SLICES // 6].max() for at in rows]) / width[rows]
    score = np.where(reach[rows] > 0, np.log(below) + 0.5 * np.log(np.minimum(above, 2)), 0)
    if score.max() < tuning.CLEAR_NECK:
        return None
    at = rows[np.flatnonzero(score > score.max() - 0.15)[0]]
    centre = points[inside & (row == at)]
    return Neck((centre.max(axis=0) + centre.min(axis=0)) / 2, np.eye(3)[vertical], 0.02 * height)
