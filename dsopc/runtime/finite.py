"""A finite horizon: backward induction."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.calibration import Calibration
from dsopc.runtime.decision import Decision
from dsopc.runtime.grids import Effort
from dsopc.runtime.kinks import NARROW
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
        """Default grids are tuned for models with bounds, so there only the roughest period is tested. If it fails on
        a denser grid too, or the model has no bounds, every period is tested and refined.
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
                if step.concave and len(step.grid) > 2 and getattr(step, "line", None) is None:
                    by_plan.setdefault((step.setting.plan.equations, step.rough), []).append(step)
        for steps in by_plan.values():
            if not roughest(steps).passes(effort):
                # More gridpoints cost little, so they are tried before the tests, which cost a solve each.
                self.solve(effort._replace(audit=effort.density > 1, density=2.0), start)
                return

    def prepare_values(self, step: Step) -> None:
        prepare_values(step)

    def close(self) -> None:
        pass

    def conditions(self) -> dict[str, Any]:
        return {}


def roughest(steps: list[Decision]) -> Decision:
    """The step whose interpolant is likely the worst: that with the largest jump in curvature between two cubics."""
    if len(steps) == 1:
        return steps[0]
    x, y, slope = (np.concatenate([step.knots[field] for step in steps], None) for field in range(3))
    width, rise = x[1:] - x[:-1], y[1:] - y[:-1]
    # Half the curvature at the left and the right end of each cubic, times its width squared.
    left, right = 3 * rise - width * (2 * slope[:-1] + slope[1:]), width * (slope[:-1] + 2 * slope[1:]) - 3 * rise
    jump = np.abs(left[1:] * width[:-1] / width[1:] - right[:-1] * width[1:] / width[:-1])
    scale = steps[0].effort.scale
    single = np.minimum(width[1:], width[:-1]) > NARROW * (np.abs(x[1:-1]) + scale)
    worst = np.argmax(np.where(single & (jump < np.inf), jump / (np.abs(y[1:-1]) + 0.1 * scale), 0.0))
    return steps[np.cumsum([step.knots.state.size for step in steps]).searchsorted(worst + 1, "right")]
