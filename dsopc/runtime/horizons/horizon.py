"""A model at given parameters, before and after it is solved, and what a horizon must be able to do with it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from dsopc.runtime.horizons.period import Period, Recall, SolvedPeriod
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.options import WHOLE_METHODS, Options
from dsopc.runtime.model.risk import Attitude
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.steps.contract import Outlook
from dsopc.runtime.steps.effort import Effort


class Condition(NamedTuple):
    """It holds where its factor is below 1."""

    factor: float
    holds: bool
    meaning: str


class Horizon(NamedTuple):
    """With its limits and bounds derived, which is all that `dsopc check` runs."""

    calibration: Calibration
    options: Options
    periods: tuple[Period, ...]
    scale: float
    # The rest are an infinite horizon's.
    following: Any = None  # the `Outlook` of next period
    final: Any = None  # the last `Period` of the finite horizons whose limit it is
    patience: float = 1.0  # the factor of return impatience, where there are bounds
    drifts_down: bool = False  # whether high wealth falls, and human wealth is finite
    conditions: Callable[[], Mapping[str, Condition]] = dict
    # Why `auto` gave way to the method that is now in the options.
    reason: str = ""
    spans: Any = None  # as in an `Effort`

    @property
    def general(self) -> bool:
        """Whether its method takes each stage whole."""
        return self.options.method in WHOLE_METHODS

    @property
    def attitude(self) -> Attitude | None:
        """One of its attitudes to risk, or None under expected utility."""
        by_age = (period.outline.age.attitudes.values() for period in self.periods if self.calibration.blueprint.risk)
        return next((each for stages in by_age for own in stages for each in own if each), None)

    @property
    def effort(self) -> Effort:
        return Effort(self.options, self.scale, spans=self.spans)


class SolvedHorizon(NamedTuple):
    horizon: Horizon
    periods: tuple[SolvedPeriod, ...]
    iterations: int | None = None


# For each period, the tables of its decisions by their places.
Tables = Sequence[Mapping[int, Mapping[str, Array]]]


class Driver(NamedTuple):
    set_up: Callable[[Calibration, Options], Horizon]
    solve: Callable[..., SolvedHorizon]  # from a horizon, an effort, and perhaps a solved horizon to start from
    recall: Callable[[Calibration, Options, Recall, Outlook], Horizon]  # with the outlooks that a file recorded
    restore: Callable[[Horizon, Tables], tuple[SolvedPeriod, ...]]
