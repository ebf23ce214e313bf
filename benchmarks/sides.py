"""What the benchmark needs of either side, and the one job that both are timed on."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from benchmarks.timing import fresh_scale

Parameters = Mapping[str, Any]
Policy = Callable[..., np.ndarray]
# What a run finds besides policies, by the kind and name of the checks on it.
Results = Mapping[tuple[str, str], Any]
# For each control, the states at which it is asked for.
Queries = Mapping[str, Mapping[str, Any]]

JACOBIAN_PERIODS = 300


class Side(Protocol):
    """Construction is not timed."""

    def run(self, scale: float) -> Results:
        """Solve from scratch, with the discount factor times `scale`."""

    def policy(self, control: str, age: int | None) -> Policy: ...


def whole_job(side: Side, queries: Queries, ages: Iterable[int | None]) -> None:
    """A run at fresh parameters, and a query of every age, since a side may put off work until it is asked."""
    side.run(fresh_scale())
    for age in ages:
        for control, states in queries.items():
            side.policy(control, age)(**states)
