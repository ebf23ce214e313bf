"""A finite horizon: backward induction."""

from collections.abc import Sequence
from typing import Any

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.refinement import passes_audit
from dsopc.runtime.grids.roughness import roughest
from dsopc.runtime.horizons.horizon import Driver, Horizon, SolvedHorizon, Tables
from dsopc.runtime.horizons.outline import Outline, Outliner
from dsopc.runtime.horizons.period import Linker, Recall, SolvedPeriod, solve_period, typical_scale
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import Unresolved
from dsopc.runtime.model.options import Options
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.solved import end_of_life

# More gridpoints cost little, so these densities are tried before audits of every period, which cost a solve each.
TRIAL_DENSITIES = (1.0, 2.0)


def set_up_finite(calibration: Calibration, options: Options, recall: Recall | None = None, _: Any = None) -> Horizon:
    ages: Any = calibration.blueprint.ages
    outliner, link, periods = Outliner(calibration, options), Linker(recall), []
    outlines: dict[tuple[Any, ...], Outline] = {}
    discounts, ahead = calibration.by_age(calibration.blueprint.discount), None
    for age, signature, discount in zip(ages[::-1], calibration.signatures()[::-1], discounts[::-1], strict=True):
        key = (*signature, *outliner.attitudes.get((age, age == ages[-1]), {}).values())
        if key not in outlines:
            outlines[key] = outliner(age, last=age == ages[-1])
        outline = outlines[key]
        periods.append(link(outline, age, discount, ahead or end_of_life(outline.age.rows.count).outlook))
        ahead = periods[-1].outlooks[0]
    periods.reverse()
    return Horizon(
        calibration, options, tuple(periods), typical_scale(periods[len(ages) // 6 :: max(1, len(ages) // 3)])
    )


def backward_induction(horizon: Horizon, effort: Effort, tables: Tables | None = None) -> tuple[SolvedPeriod, ...]:
    solved: list[SolvedPeriod] = []
    later, successor = None, end_of_life(horizon.periods[-1].outline.age.rows.count)
    for index in range(len(horizon.periods) - 1, -1, -1):
        later = solve_period(horizon.periods[index], successor, effort, later, None, tables[index] if tables else None)
        for value in later.decisions if effort.audit else ():
            if value.unresolved > effort.hopeless_error:
                raise Unresolved(value.unresolved, value.step.setting.stage.name, later.age)
        successor = later.first
        solved.append(later)
    return tuple(solved[::-1])


def solve_finite(horizon: Horizon, effort: Effort, start: SolvedHorizon | None) -> SolvedHorizon:
    """Default grids are tuned for models with bounds, so there only the roughest period is tested. If it fails on a
    denser grid too, or the model has no bounds, every period is tested and refined.
    """
    if not (effort.audit or effort.options.fixed):
        for density in TRIAL_DENSITIES if horizon.periods[0].outlooks[0].tail is not None else ():
            effort = effort._replace(density=density)
            if roughest_pass(periods := backward_induction(horizon, effort), effort):
                return SolvedHorizon(horizon, periods)
        effort = effort._replace(audit=True)
    return SolvedHorizon(horizon, backward_induction(horizon, effort))


def roughest_pass(periods: Sequence[SolvedPeriod], effort: Effort) -> bool:
    """Whether, of each kind of decision, the one that looks worst passes an audit."""
    by_kind: dict[Any, list[Decided]] = {}
    for period in periods:
        for value in period.decisions:
            if value.concave and value.polyline() is None and len(value.policy.grid) > 2:
                setting = value.step.setting
                by_kind.setdefault((setting.plan.equations, setting.layout.count, value.rough), []).append(value)
    return all(passes_audit(roughest(values), effort) for values in by_kind.values())


def restore_finite(horizon: Horizon, tables: Tables) -> tuple[SolvedPeriod, ...]:
    return backward_induction(horizon, horizon.effort, tables)


FINITE_HORIZON = Driver(set_up_finite, solve_finite, set_up_finite, restore_finite)
