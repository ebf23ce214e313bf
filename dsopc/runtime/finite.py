"""A finite horizon: backward induction."""

from __future__ import annotations

from bisect import bisect
from itertools import accumulate
from typing import Any

from dsopc.runtime.basics import largest
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.decision import Decision
from dsopc.runtime.grids import Effort
from dsopc.runtime.options import Options
from dsopc.runtime.outline import Outline
from dsopc.runtime.period import Period, typical_scale
from dsopc.runtime.sketch import SKETCH_ERROR, cubic_errors
from dsopc.runtime.step import Step, prepare_values


class FiniteHorizon:
    iterations = None
    distance = None

    def __init__(self, calibration: Calibration, options: Options) -> None:
        ages = calibration.blueprint.ages
        assert ages is not None
        self.periods: list[Period] = []
        outlines: dict[tuple[float, ...], Outline] = {}
        discounts, successor = calibration.by_age(calibration.blueprint.discount), None
        for age, signature, discount in zip(ages[::-1], calibration.signatures()[::-1], discounts[::-1], strict=True):
            if signature not in outlines:
                outlines[signature] = Outline(calibration, age, options.method, last=age == ages[-1])
            period = Period(outlines[signature], age, discount)
            period.link(successor)
            successor = period.steps[0]
            self.periods.append(period)
        self.periods.reverse()
        self.scale = typical_scale(self.periods[len(ages) // 6 :: max(1, len(ages) // 3)])

    def solve(self, effort: Effort, start: Any) -> None:
        """Default grids are tuned for models with bounds, so there only the roughest period is tested. If it fails on
        a denser grid too, or the model has no bounds, every period is tested and refined.
        """
        options = effort.options
        if effort.audit or options.fixed:
            return self.sweep(effort)
        if self.periods[0].steps[0].tail is not None:
            # More gridpoints cost little, so they are tried before the tests, which cost a solve each.
            for density in (1.0, 2.0):
                trial = effort._replace(sketch=options.may_sketch, density=density)
                self.sweep(trial)
                if self.passes(trial):
                    return None
            effort = trial._replace(sketch=False)
        return self.sweep(effort._replace(audit=True))

    def sweep(self, effort: Effort) -> None:
        later = None
        for period in reversed(self.periods):
            period.solve(effort, later)
            later = period

    def passes(self, effort: Effort) -> bool:
        """Drop the sketches, and test the roughest-looking step of each kind."""
        by_kind: dict[Any, list[Decision]] = {}
        sketched = set()
        for period in self.periods:
            for step in period.decisions:
                if step.concave and step.line is None and len(step.grid) > 2:
                    by_kind.setdefault(kind := (step.setting.plan.equations, step.count, step.rough), []).append(step)
                    if step.sketch is not None:
                        sketched.add(kind)
                step.sketch = None
        for kind, steps in by_kind.items():
            errors, accumulated = cubic_errors(steps)
            # On a finite horizon, a sketch's errors have half as long to add up.
            if kind in sketched and not 0.5 * largest(accumulated) <= SKETCH_ERROR:
                return False
            ends = list(accumulate([step.knots.state.shape[1] for step in steps]))
            if not steps[bisect(ends, (errors.argmax() + 1) % ends[-1])].passes(effort):
                return False
        return True

    def prepare_values(self, step: Step) -> None:
        prepare_values(step)

    def close(self) -> None:
        pass

    def conditions(self) -> dict[str, Any]:
        return {}
