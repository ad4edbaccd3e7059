"""PCA of a chart's features, with each guide regressed on the scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.errors import SrnfError
from ..support.types import Floats
from .charts import Chart
from .pca import principal_components

_BATCH = 32


class LinearModel(NamedTuple):
    features: Floats
    guide: Floats
    axes: Floats
    guide_axes: Floats  # for one standard deviation
    deviations: Floats
    variance: Floats

    @classmethod
    def fit(cls, chart: Chart, shapes: Sequence[Floats], modes: int) -> LinearModel:
        origin, origin_guide = chart.encode(chart.reference)
        # Offsets from the reference are small, so single precision holds them at half the memory.
        table = np.empty((len(shapes), len(origin)), np.float32)
        for row, (features, _) in zip(table, chart.encoded(shapes), strict=True):
            row[:] = features - origin
        mean = table.mean(axis=0, dtype=float)
        table -= mean.astype(np.float32)
        variance = sum(float(row @ row) for row in table) / (len(shapes) - 1)
        if variance <= 1e-12 * (origin @ origin):
            raise SrnfError("The shapes are all alike, so there is nothing to model. Add shapes that differ.")
        axes, deviations, scores = principal_components(table, modes)
        del table
        # The guides are worked out again, a few at a time, rather than kept.
        weights = np.column_stack([np.full(len(shapes), 1 / len(shapes)), scores / (len(shapes) - 1)])
        guides = np.zeros((weights.shape[1], len(origin_guide)))
        for start in range(0, len(shapes), _BATCH):
            batch = np.array([guide - origin_guide for _, guide in chart.encoded(shapes[start : start + _BATCH])])
            guides += weights[start : start + _BATCH].T @ batch
        return cls(
            origin + mean, origin_guide + guides[0], axes, guides[1:].astype(np.float32), deviations, np.array(variance)
        )

    def at(self, scores: Floats) -> tuple[Floats, Floats]:
        count = len(scores)
        return self.features + (scores * self.deviations[:count]) @ self.axes[
            :count
        ], self.guide + scores @ self.guide_axes[:count]

    def scores(self, features: Floats) -> Floats:
        return self.axes @ (features - self.features) / self.deviations

    def check(self, chart: Chart) -> None:
        """For arrays from a file."""
        features, guide = (len(part) for part in chart.encode(chart.reference))
        modes = len(self.deviations)
        shapes = (features,), (guide,), (modes, features), (modes, guide), (modes,), ()
        if any(array.shape != shape or not np.isfinite(array).all() for array, shape in zip(self, shapes, strict=True)):
            raise ValueError("the modes do not fit the mesh")
