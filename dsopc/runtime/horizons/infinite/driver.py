"""An infinite horizon: the limit of finite ones.

Limits and bounds are taken to their own fixed points first. A concave model is then accelerated by Newton steps, and
any other takes plain periods only. The general method has its own policy iteration.
"""

from functools import partial
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import Driver, Horizon, SolvedHorizon, Tables
from dsopc.runtime.horizons.infinite.acceleration import Acceleration, drop_sketches
from dsopc.runtime.horizons.infinite.iteration import Iteration, iterate
from dsopc.runtime.horizons.infinite.limits import (
    check_finite_value,
    check_income_sustains,
    highest_limit,
    lasting_limits,
    lowest_limit,
    patience_conditions,
    tail_limit,
)
from dsopc.runtime.horizons.infinite.mixing import mix_tables
from dsopc.runtime.horizons.infinite.perpetuity import for_ever
from dsopc.runtime.horizons.infinite.policy_iteration import iterate_policies
from dsopc.runtime.horizons.infinite.ring import UnexpectedFold, closed_tables, no_values
from dsopc.runtime.horizons.infinite.starts import carried_over, guessed, has_pessimist
from dsopc.runtime.horizons.outline import Outliner
from dsopc.runtime.horizons.period import Linker, Recall, SolvedPeriod, solve_period, typical_scale
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.options import WHOLE_METHODS, Options
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.contract import Limits, Outlook
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.solved import StandIn, end_of_life

# Outcomes times rows, past which the Jacobian of the bounds' recursions would not fit in memory.
MOST_BOUND_TERMS = 5_000_000
# Periods back from the end of life, before the policy has enough of its final shape for Newton steps.
OPENING_PERIODS = 8
# Of plain iteration, by default.
PLAIN_TOLERANCE = 1e-5


def set_up_infinite(calibration: Calibration, options: Options) -> Horizon:
    outliner, link = Outliner(calibration, options), Linker()
    discount = calibration.call(calibration.blueprint.discount, calibration.parameters)
    ending, outline = outliner(None, last=True), outliner(None, last=False)
    count, earlier = outline.age.rows.count, partial(link, outline, None, discount)
    final = link(ending, None, discount, end_of_life(count).outlook)
    last = final.outlooks[0]
    if options.method in WHOLE_METHODS:
        following = Outlook(lasting_limits(lambda ahead: earlier(Outlook(ahead)).outlooks[0].limits, last.limits))
        return Horizon(
            calibration, options, (earlier(following),), typical_scale([earlier(following)]), following, final
        )
    limits = Limits(lowest_limit([each.step for each in outline.steps], last.lowest), last.highest)
    limits = Limits(limits.lowest, highest_limit(lambda ahead: earlier(Outlook(ahead)).outlooks[0].limits, limits))
    trial = earlier(Outlook(limits, last.tail, None, last.risky))
    start, tail = trial.outlooks[0].tail, None
    factors: dict[str, float] = {}
    outcomes = max(len(outlook.lowest) * outlook.nodes for outlook in trial.outlooks)
    if start is not None and start.curvature and outcomes * count < MOST_BOUND_TERMS:
        tail, factors = tail_limit(trial, start, start.curvature)
    following = Outlook(limits, tail, None, trial.outlooks[0].risky)
    period, patience = earlier(following), factors.get("RIC", 1.0)
    attitude = next((each.drawing for each in outline.age.attitudes.values()), None)
    if tail is not None and attitude is not None:
        check_finite_value(period, factors, attitude)
    elif tail is not None and not has_pessimist(following):
        check_income_sustains(trial, tail.curvature or 0.0)
    drifts_down, conditions = (
        patience < factors.get("FHWC", 1.0) < 1,
        partial(patience_conditions, period, factors, attitude),
    )
    return Horizon(
        calibration, options, (period,), typical_scale([period]), following, final, patience, drifts_down, conditions
    )


def solve_infinite(horizon: Horizon, effort: Effort, start: SolvedHorizon | None) -> SolvedHorizon:
    if horizon.general:
        return (iterate_policies if horizon.options.method == "vfi" else mix_tables)(horizon, effort, start)
    try:
        search = converge(horizon, effort, start, concave=True)
    except UnexpectedFold:
        search = converge(horizon, effort, None, concave=False)
    period = for_ever(horizon, search.period)
    if not period.first.concave:
        # Its choices depend on its values, so a failure to find those is a failure to solve.
        period.first.valuation  # noqa: B018
    return SolvedHorizon(horizon, (period,), search.iterations)


def converge(horizon: Horizon, effort: Effort, start: SolvedHorizon | None, concave: bool) -> Iteration:
    options = effort.options
    # A sketch is poor above the grid, so wealth there must drift down.
    free = options.method == "auto" and options.accuracy is None and not (options.fixed or options.linear)
    plain = effort._replace(audit=False, sketch=free and horizon.drifts_down and not horizon.attitude)
    search = open_search(horizon, plain._replace(weakest_kink=np.inf, draft=start is None), start, concave)
    # Newton steps carry no values, which an attitude to risk needs.
    smooth = search.period.first.concave and not (search.sticks() or search.valued)
    if not (smooth and Acceleration(search, effort, plain).run()):
        if effort.hurried and not search.valued:
            raise ModelError("Newton steps do not converge", ("horizon",))
        drop_sketches(search)
        search.frozen.clear()
        iterate(search, effort, options.tolerance or options.accuracy or PLAIN_TOLERANCE)
    return search


def open_search(horizon: Horizon, effort: Effort, start: SolvedHorizon | None, concave: bool) -> Iteration:
    """Solve a first period: before an earlier solution, a guess between the bounds, or the last period of life."""
    (period,), count = horizon.periods, len(horizon.following.lowest)
    if start is not None and start.periods[0].rows.count == count:
        return Iteration(
            horizon, solve_period(period, carried_over(horizon, start.periods[0].first, start.horizon), effort)
        )
    if concave and has_pessimist(horizon.following) and not horizon.attitude:
        return Iteration(horizon, solve_period(period, guessed(horizon), effort))
    last = carried_over(horizon, solve_period(horizon.final, end_of_life(count), effort).first)
    search = Iteration(horizon, solve_period(period, changed(last, concave=concave and last.concave), effort))
    for _ in range(0 if search.sticks() else OPENING_PERIODS):
        search.advance(effort)
    return search


def recall_infinite(calibration: Calibration, options: Options, recall: Recall, following: Outlook) -> Horizon:
    outline = Outliner(calibration, options)(None, last=False)
    discount = calibration.call(calibration.blueprint.discount, calibration.parameters)
    return Horizon(calibration, options, (Linker(recall)(outline, None, discount, following),), 1.0, following)


def restore_infinite(horizon: Horizon, tables: Tables) -> tuple[SolvedPeriod, ...]:
    unknown: Any = StandIn(horizon.following, no_values, no_values)
    period = solve_period(horizon.periods[0], unknown, horizon.effort, tables=tables[0])
    return (closed_tables(period) if horizon.general else for_ever(horizon, period),)


INFINITE_HORIZON = Driver(set_up_infinite, solve_infinite, recall_infinite, restore_infinite)
