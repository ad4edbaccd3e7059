"""PCA of a chart's features, with each guide regressed on the scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.errors import SrnfError
from ..support.types import Floats
from .charts import Chart
from .pca import principal_components

_BATCH_SIZE = 32  # shapes
_MIN_VARIANCE = 1e-12  # of the squared norm of the reference's features


class LinearModel(NamedTuple):
    """A Gaussian model in a chart with f features and g numbers in a guide. Model files store the fields by name.

    Attributes
    ----------
    features : (f,) the mean features.
    guide : (g,) the mean guide.
    axes : (modes, f) orthonormal principal axes.
    guide_axes : (modes, g) the change of the guide for one standard deviation along each.
    deviations : (modes,) the standard deviations along the axes.
    variance : () the total variance, which includes what the modes leave out.
    """

    features: Floats
    guide: Floats
    axes: Floats
    guide_axes: Floats
    deviations: Floats
    variance: Floats

    @classmethod
    def fit(cls, chart: Chart, shapes: Sequence[Floats], modes: int) -> LinearModel:
        """Fit a model to shapes.

        Parameters
        ----------
        chart : one whose reference is near the shapes' mean.
        shapes : k arrays of (n, 3) on the chart's surface.
        modes : the most principal components to keep.
        """
        count = len(shapes)
        reference_features, reference_guide = chart.encode(chart.reference)
        # Offsets from the reference are small, so single precision holds them at half the memory.
        offsets = np.empty((count, len(reference_features)), np.float32)
        for index, (features, _) in enumerate(chart.encode_all(shapes)):
            offsets[index] = features - reference_features
        mean_offset = offsets.mean(axis=0, dtype=float)
        offsets -= mean_offset.astype(np.float32)
        variance = sum(float(row @ row) for row in offsets) / (count - 1)
        if variance <= _MIN_VARIANCE * (reference_features @ reference_features):
            raise SrnfError("The shapes are all alike, so there is nothing to model. Add shapes that differ.")
        axes, deviations, scores = principal_components(offsets, modes)
        del offsets

        # The scores are white, so the regression is a weighted sum: first the intercept, then a slope for each mode.
        weights = np.column_stack([np.full(count, 1 / count), scores / (count - 1)])
        regression = np.zeros((weights.shape[1], len(reference_guide)))
        # The guides are worked out again, a batch at a time, rather than kept.
        for start in range(0, count, _BATCH_SIZE):
            batch = slice(start, start + _BATCH_SIZE)
            guide_offsets = np.array([guide - reference_guide for _, guide in chart.encode_all(shapes[batch])])
            regression += weights[batch].T @ guide_offsets
        return cls(
            features=reference_features + mean_offset,
            guide=reference_guide + regression[0],
            axes=axes,
            guide_axes=regression[1:].astype(np.float32),
            deviations=deviations,
            variance=np.array(variance),
        )

    def reconstruct(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the features and the guide for the scores of the first modes, in standard deviations."""
        count = len(scores)
        features = self.features + (scores * self.deviations[:count]) @ self.axes[:count]
        guide = self.guide + scores @ self.guide_axes[:count]
        return features, guide

    def project(self, features: Floats) -> Floats:
        """Return the (modes,) scores of (f,) features, in standard deviations."""
        return self.axes @ (features - self.features) / self.deviations

    def with_places(self, chart: Chart) -> LinearModel:
        """Return a model whose features lack the places of the parts, with those of the chart's reference."""
        features = np.concatenate([self.features, chart.places(chart.reference.T)])
        return self._replace(features=features, axes=np.pad(self.axes, ((0, 0), (0, chart.place_count))))

    def check(self, chart: Chart) -> None:
        """Raise a ValueError unless arrays from a file are finite and have the shapes that the chart needs."""
        features, guide = chart.encode(chart.reference)
        modes = len(self.deviations)
        expected_shapes = features.shape, guide.shape, (modes, len(features)), (modes, len(guide)), (modes,), ()
        for array, shape in zip(self, expected_shapes, strict=True):
            if array.shape != shape or not np.isfinite(array).all():
                raise ValueError("the modes do not fit the mesh")
