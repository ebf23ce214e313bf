"""What a caller may ask for, checked before any work starts. A bad setting must not pass for a bad trial value."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

from dsopc.estimation.names import not_one_of

if TYPE_CHECKING:
    from dsopc.spec.model import Model

OPTIMIZERS = ("nelder-mead", "powell", "l-bfgs-b", "differential-evolution")
MOST_STARTS = 1_000
MOST_EVALUATIONS = 10_000_000
MOST_RUNS = 1_000_000  # of a bootstrap or a sweep
MOST_MOMENTS = 2_000
PERIODS = 200  # simulated on an infinite horizon, unless the file says


class SettingError(ValueError):
    """An argument of `estimate` or `sweep` cannot be used. It has no place in a file."""


def count(name: str, value: Any, lowest: int, highest: int) -> int:
    if not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise SettingError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}")
    return int(value)


def check_names(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise SettingError("; ".join(filter(None, not_one_of(kind, str(name), known))))


def simulated_ages(model: Model) -> range:
    return model.ages or range(model.simulation.periods or PERIODS)


def usual_ages(model: Model) -> range:
    """A whole life; or the last period of an infinite horizon, which is nearest to the long run."""
    return model.ages or simulated_ages(model)[-1:]
