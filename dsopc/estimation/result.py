"""The result of an estimation. Its fields are the keys of `dsopc estimate --json`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Estimate:
    estimates: dict[str, float]
    standard_errors: dict[str, float]  # NaN without a bootstrap
    objective: float
    converged: bool
    warnings: list[str]
    evaluations: int  # over all starting points, as is `failed_trials`
    failed_trials: int
    moments: list[dict[str, Any]] = field(repr=False)  # variable, statistic, ages, target and simulated
    sensitivity: dict[str, list[float]] = field(repr=False)  # by parameter, then in the order of `moments`
    searches: list[dict[str, Any]] = field(repr=False)  # start, estimates, objective and converged
    bootstrap: list[dict[str, float]] = field(repr=False)  # the estimates of each run that converged
