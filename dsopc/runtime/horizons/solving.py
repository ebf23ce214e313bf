"""Solving a model on either horizon: the methods to fall back on, and the accuracy that was asked for."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.assurance import lesser_peak, misses_a_peak
from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.horizons.selection import both_failures, controls_of, set_up, set_up_instead
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import ModelError, Unresolved, stage_error
from dsopc.runtime.model.options import MOST_POINTS, Options
from dsopc.runtime.numerics.tolerances import ROUNDING
from dsopc.runtime.steps.effort import Effort

# A default solve warns of an error above this that refinement could not remove.
WARNING_ERROR = 3e-3
# Each further state multiplies that by this, as it does the error that a default solve aims at.
JOINT_WARNING = 3
# With `accuracy`: the loosest local tolerance, what each attempt divides it by, and how much denser it starts.
LOOSEST_ACCURACY, TIGHTENING, DENSER = 1e-3, 5, 1.4
MOST_ATTEMPTS, MOST_ACCURATE_KINKS = 6, 400
# Attempts end once one leaves more than this share of the error before it.
LEAST_PROGRESS = 0.7
# A concave model needs few gridpoints, so a table that stands in for a derived method is this much more accurate.
CONCAVE_FINENESS = 4
# A kink leaves an error of about its strength over this.
KINK_STRENGTH_PER_ERROR = 300


class Outcome(NamedTuple):
    solved: SolvedHorizon
    accuracy: float | None = None  # the relative error reached, where one was asked for
    warning: str = ""
    error: float = 0.0  # that the warning is of


def solve_horizon(calibration: Calibration, options: Options, start: SolvedHorizon | None) -> Outcome:
    """Under `auto`, a method that fails, or whose answer fails a check, gives way to a slower one."""
    horizon = set_up(calibration, options)
    if horizon.options.method == "newton":
        return solve_jointly(horizon, options.method == "auto", start)
    if horizon.general:
        return solve_as_set_up(horizon, start)
    other, tried = None, False
    try:
        try:
            outcome = solve_derived(horizon, start)
        except Unresolved as left:
            # The ages that remain cannot lower this error, and on full grids they are the slowest of all.
            other, tried = solve_after_failed_check(horizon, grid_limit(*left.args)), True
            if other and other.error < left.error:
                return other
            outcome = solve_as_set_up(horizon, start)
    except ModelError as error:
        if error.final or options.method != "auto":
            raise
        with both_failures(error):
            return solve_instead(horizon, "vfi", f"the derived methods failed ({error})")
    if outcome.solved.horizon.general:
        return outcome
    # A grid that the caller chose may be as coarse as they like.
    try:
        if wrong := "" if calibration.blueprint.proved or options.fixed else lesser_peak(outcome.solved):
            outcome = outcome._replace(error=np.inf, warning=f"{wrong}; use method='vfi'")
    except ModelError as error:
        # Without values there is nothing to compare. The policy may exist all the same.
        wrong, outcome = str(error), outcome._replace(error=np.inf)
    if options.method == "auto" and outcome.error > WARNING_ERROR:
        other = other if tried else solve_after_failed_check(horizon, wrong or outcome.warning.partition(";")[0])
    return other if other and other.error < outcome.error else outcome


def solve_after_failed_check(horizon: Horizon, cause: str) -> Outcome | None:
    with suppress(ModelError):
        return solve_instead(horizon, "vfi", f"the derived answer failed its check ({cause})")
    return None


def solve_jointly(horizon: Horizon, auto: bool, start: SolvedHorizon | None) -> Outcome:
    """A table with holes needs the natural limits that were skipped, and a lesser peak needs a scan."""
    options, scan = horizon.options, any(stage.choices for stage in horizon.calibration.blueprint.stages)
    try:
        try:
            outcome = solve_as_set_up(horizon, start, scan=scan)
        except ModelError as error:
            if error.final or not any(
                getattr(step, "relaxed", False) for period in horizon.periods for _, step in period.steps
            ):
                raise
            horizon = set_up_instead(horizon.calibration, options._replace(thorough=True), "newton", horizon.reason)
            outcome = solve_as_set_up(horizon, None, scan=scan)
        return outcome if scan or not misses_a_peak(outcome.solved) else solve_as_set_up(horizon, None, scan=True)
    except ModelError as error:
        if error.final or not auto:
            raise
        with both_failures(error):
            return solve_instead(horizon, "vfi", f"Newton steps failed ({error})")


def solve_derived(horizon: Horizon, start: SolvedHorizon | None) -> Outcome:
    """Where Newton steps stall, another method is tried before the long way of plain periods."""
    options = horizon.options
    try:
        return solve_as_set_up(horizon, start, options.method == "auto" and not (options.accuracy or options.fixed))
    except ModelError as error:
        if error.final or error.place != ("horizon",) or horizon.options.method != "auto":
            raise
    # Only a derived method has bounds to give.
    method = "egm" if any("moderation" in each.methods() for each in controls_of(horizon)) else "vfi"
    with suppress(ModelError):
        if not (outcome := solve_instead(horizon, method, "a faster method stalled", CONCAVE_FINENESS)).error:
            return outcome
    return solve_as_set_up(horizon, start)


def solve_instead(horizon: Horizon, method: str, reason: str, finer: float = 1.0) -> Outcome:
    return solve_as_set_up(
        set_up_instead(horizon.calibration, horizon.options, method, reason), None, method == "vfi" and finer > 1, finer
    )


def solve_as_set_up(
    horizon: Horizon, start: SolvedHorizon | None, hurried: bool = False, finer: float = 1.0, scan: bool = False
) -> Outcome:
    options, start = horizon.options, start if start and kind_of(start.horizon) == kind_of(horizon) else None
    effort = horizon.effort._replace(hurried=hurried, scan=scan)
    if hurried and not horizon.general and horizon.calibration.blueprint.ages is not None:
        effort = effort._replace(hopeless_error=WARNING_ERROR)
    effort = effort._replace(kinked_error=effort.kinked_error / finer) if horizon.general else effort
    if options.accuracy is not None:
        return solve_to_accuracy(horizon, effort, options.accuracy, start)
    solved = horizon.calibration.blueprint.horizon.solve(horizon, effort, start)
    error, stage, age = worst_unresolved(solved)
    if error <= WARNING_ERROR * (
        1 if horizon.spans is None else JOINT_WARNING ** (max(len(each[0]) for each in horizon.spans.values()) - 1)
    ):
        return Outcome(solved)
    return Outcome(solved, None, f"{grid_limit(error, stage, age)}; set accuracy= to go on", error)


def grid_limit(error: float, stage: str, age: int | None) -> str:
    size = f"of {error:.1g}" if error < 1 else "above 1"
    return str(stage_error(stage, age, f"the grid reached its limit with a relative error {size} at some states"))


def kind_of(horizon: Horizon) -> str:
    return horizon.options.method if horizon.general else "derived"


def worst_unresolved(solved: SolvedHorizon) -> tuple[float, str, int | None]:
    """The largest error that refinement left, with its stage and age."""
    pairs = [(value, period.age) for period in solved.periods for value in period.decisions]
    value, age = max(pairs, key=lambda pair: pair[0].unresolved)
    return value.unresolved, value.step.setting.stage.name, age


def solve_to_accuracy(horizon: Horizon, usual: Effort, wanted: float, start: SolvedHorizon | None) -> Outcome:
    """Solve with ever finer local tolerances until two solutions agree. Their distance overstates the error left."""
    reached = np.inf
    solved: Any = None
    for attempt in range(MOST_ATTEMPTS):
        local = max(min(wanted, LOOSEST_ACCURACY) / 3 / TIGHTENING**attempt, ROUNDING)
        effort = usual._replace(
            audit=True,
            smooth_error=local / 4,
            kinked_error=local,
            weakest_kink=min(usual.weakest_kink, KINK_STRENGTH_PER_ERROR * local),
            most_kinks=MOST_ACCURATE_KINKS,
            most_points=MOST_POINTS // 4,
            # Each attempt starts from other gridpoints, so that two cannot agree by sharing their errors.
            density=DENSER**attempt,
        )
        coarser, solved = solved, horizon.calibration.blueprint.horizon.solve(horizon, effort, solved or start)
        if coarser is None:
            continue
        unresolved = worst_unresolved(solved)[0]
        moved = max(new.distance(old) for new, old in zip(solved.periods, coarser.periods, strict=True))
        before, reached = reached, max(unresolved, moved)
        stalled = attempt > 2 and reached > LEAST_PROGRESS * before
        if reached <= wanted or stalled or unresolved > local or local == ROUNDING:
            break
    missed = f"could not reach an accuracy of {wanted:.1g}: the relative error is about {reached:.1g}"
    return Outcome(solved, reached, "" if reached <= wanted else missed, reached * (reached > wanted))
