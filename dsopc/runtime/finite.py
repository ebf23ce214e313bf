"""A finite horizon: backward induction."""

from __future__ import annotations

from typing import Any

from dsopc.runtime.calibration import Calibration
from dsopc.runtime.grids import Effort
from dsopc.runtime.options import Options
from dsopc.runtime.period import Period, typical_scale
from dsopc.runtime.step import Step, prepare_values

# With the default grid, every so many periods are tested between their gridpoints.
AUDIT_EVERY = 16


class FiniteHorizon:
    iterations = None
    distance = None

    def __init__(self, calibration: Calibration, options: Options) -> None:
        ages = calibration.blueprint.ages
        assert ages is not None
        self.periods: list[Period] = []
        for age in reversed(ages):
            period = Period(calibration, age, options.method, last=age == ages[-1])
            period.link(self.periods[-1].steps[0] if self.periods else None)
            self.periods.append(period)
        self.periods.reverse()
        self.scale = typical_scale(self.periods[len(ages) // 6 :: max(1, len(ages) // 3)])

    def solve(self, effort: Effort, start: Any) -> None:
        """If a tested period needs a finer grid, all from the last one that passed are solved again with tests."""
        last = len(self.periods) - 1
        index, passed = last, last
        while index >= 0:
            period = self.periods[index]
            tested = not (effort.audit or effort.options.fixed) and (index == 0 or (last - index) % AUDIT_EVERY == 2)
            period.solve(
                effort._replace(audit=True) if tested else effort, self.periods[index + 1] if index < last else None
            )
            if tested and period.refined and period.steps[0].concave:
                effort, index = effort._replace(audit=True), passed
            else:
                passed, index = index if tested else passed, index - 1

    def prepare_values(self, step: Step) -> None:
        prepare_values(step)

    def close(self) -> None:
        pass

    def conditions(self) -> dict[str, Any]:
        return {}
