"""A finite horizon: backward induction."""

from __future__ import annotations

from typing import Any

from dsopc.runtime.calibration import Calibration
from dsopc.runtime.decision import Decision, roughest
from dsopc.runtime.grids import Effort
from dsopc.runtime.options import Options
from dsopc.runtime.period import Period, typical_scale
from dsopc.runtime.step import Step, prepare_values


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
        """Default grids are tuned for models with bounds, so there only the roughest period is tested. If it fails,
        or the model has no bounds, every period is tested and refined.
        """
        if not effort.options.fixed and self.periods[0].steps[0].tail is None:
            effort = effort._replace(audit=True)
        later = None
        for period in reversed(self.periods):
            period.solve(effort, later)
            later = period
        if effort.audit or effort.options.fixed:
            return
        by_plan: dict[Any, list[Decision]] = {}
        for period in self.periods:
            for step in period.decisions:
                if step.concave and len(step.grid) > 2:
                    by_plan.setdefault((step.setting.plan.equations, step.rough), []).append(step)
        for steps in by_plan.values():
            if not roughest(steps).passes(effort):
                self.solve(effort._replace(audit=True), start)
                return

    def prepare_values(self, step: Step) -> None:
        prepare_values(step)

    def close(self) -> None:
        pass

    def conditions(self) -> dict[str, Any]:
        return {}
