"""The distance between simulated moments and the evidence.

    squared    g' W g, where g is the simulated moments less their targets
    absolute   for a quantile of household rows, twice the check loss over the households;
               for any other moment, its weight times |g|

A mean or a spread needs the second form because absolute deviations over households are least at their median.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsopc.estimation.evidence import Evidence, Households
from dsopc.estimation.statistics import Array, Sample


@dataclass(frozen=True)
class Objective:
    evidence: Evidence
    matrix: Array | None  # None for the absolute objective

    def __call__(self, simulated: Array) -> Array:
        """Moments run along the last axis."""
        gaps = simulated - self.evidence.targets
        if self.matrix is not None:
            return ((gaps @ self.matrix) * gaps).sum(-1)
        losses = self.evidence.weights * abs(gaps)
        for index, sample, quantile in self._quantiles():
            losses[..., index] = sample.loss(simulated[..., index], quantile)
        return losses.sum(-1)

    def _quantiles(self) -> list[tuple[int, Sample, float]]:
        evidence = self.evidence
        if not isinstance(evidence, Households):
            return []
        levels = [moment.quantile for moment in evidence.moments]
        return [(index, evidence.samples[index], level) for index, level in enumerate(levels) if level is not None]

    @property
    def floor(self) -> float:
        """Its value at a perfect fit."""
        return float(self(self.evidence.targets))

    def curvature(self, simulated: Array) -> Array:
        """The W for which g' W g stands in for this objective near a minimum."""
        if self.matrix is not None:
            return self.matrix
        targets = self.evidence.targets
        # |g| = g^2 / |g|. A sum of such kinks is least where some gaps are 0, and those take nearly all the weight.
        gaps = np.maximum(abs(simulated - targets), 1e-6 * (abs(targets).max() or 1))
        diagonal = self.evidence.weights / (2 * gaps)
        for index, sample, _ in self._quantiles():
            diagonal[index] = sample.total * sample.density(targets[index]) or diagonal[index]
        return np.diag(diagonal)
