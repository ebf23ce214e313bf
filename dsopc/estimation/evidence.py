"""What the model is fitted to: household rows, or targets computed elsewhere."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsopc.estimation.statistics import Array, Moment, Sample


class Dropped(NamedTuple):
    """Rows that were left out of some moment for a missing value."""

    out_of: int
    rows: int
    by_column: dict[str, int]


@dataclass(frozen=True)
class Households:
    moments: tuple[Moment, ...]
    rows: tuple[Array, ...]  # each moment's households, in the order of their values
    values: tuple[Array, ...]
    household_weights: Array
    dropped: Dropped | None = None

    @cached_property
    def samples(self) -> list[Sample]:
        pairs = zip(self.values, self.rows, strict=True)
        return [Sample(values, self.household_weights[rows]) for values, rows in pairs]

    @cached_property
    def targets(self) -> Array:
        return np.array(
            [each.statistic(moment.measure) for each, moment in zip(self.samples, self.moments, strict=True)]
        )

    @property
    def weights(self) -> Array:
        return np.array([sample.total for sample in self.samples])

    @cached_property
    def _strata(self) -> tuple[Array, Array, Array]:
        """The households in use, sorted into strata of the same groups, with the start and size of each one's."""
        kinds = np.zeros(len(self.household_weights), int)
        for rows in self.rows:
            kinds[rows] = np.unique(kinds[rows], return_inverse=True)[1] + kinds.max() + 1
        # Ordered by value within a stratum, so that the order of the file's rows does not matter.
        used = np.concatenate(self.rows)
        used = used[np.sort(np.unique(used, return_index=True)[1])]
        used = used[kinds[used].argsort(kind="stable")]
        _, starts, sizes = np.unique(kinds[used], return_index=True, return_counts=True)
        return used, starts.repeat(sizes), sizes.repeat(sizes)

    def resampled(self, generator: np.random.Generator) -> Households:
        """Households drawn with replacement within their groups, so that no group comes out empty."""
        used, starts, sizes = self._strata
        drawn = np.bincount(used[starts + generator.integers(sizes)], minlength=len(self.household_weights))
        return replace(self, household_weights=self.household_weights * drawn)

    def covariance(self) -> Array:
        """Of the targets, over resamples with a seed of their own."""
        generator = np.random.default_rng(0)
        draws = np.array([self.resampled(generator).targets for _ in range(max(500, 10 * len(self.moments)))])
        # Less the first draw, so that a target that never moves has a variance of exactly 0.
        return np.atleast_2d(np.cov(draws - draws[0], rowvar=False))


@dataclass(frozen=True)
class Targets:
    moments: tuple[Moment, ...]
    targets: Array
    weights: Array
    errors: Array  # standard errors, or 0 where none are given
    dropped: Dropped | None = None

    def resampled(self, generator: np.random.Generator) -> Targets:
        return replace(self, targets=generator.normal(self.targets, self.errors))

    def covariance(self) -> Array:
        return np.diag(self.errors**2)


Evidence = Households | Targets
