"""Solving a model on either horizon: the checks that come first, and the accuracy that was asked for."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.model.blueprint import Blueprint, Stage
from dsopc.runtime.model.calibration import Calibration
from dsopc.runtime.model.errors import ModelError, stage_error
from dsopc.runtime.model.formulas import same_degree
from dsopc.runtime.model.options import MOST_POINTS, Options
from dsopc.runtime.numerics.arrays import everywhere
from dsopc.runtime.numerics.tolerances import ROUNDING
from dsopc.runtime.steps.contract import Outlook
from dsopc.runtime.steps.effort import Effort

# A default solve warns of an error above this that refinement could not remove.
WARNING_ERROR = 3e-3
# With `accuracy`: the loosest local tolerance, what each attempt divides it by, and how much denser it starts.
LOOSEST_ACCURACY, TIGHTENING, DENSER = 1e-3, 5, 1.4
MOST_ATTEMPTS, MOST_ACCURATE_KINKS = 6, 400
# Attempts end once one leaves more than this share of the error before it.
LEAST_PROGRESS = 0.7
# A kink leaves an error of about its strength over this.
KINK_STRENGTH_PER_ERROR = 300


class Outcome(NamedTuple):
    solved: SolvedHorizon
    accuracy: float | None = None  # the relative error reached, where one was asked for
    warning: str = ""


class Control(NamedTuple):
    """A stage with a continuous control, at one age."""

    stage: Stage
    age: int | None
    step: Any
    outlook: Outlook
    ahead: Outlook

    def methods(self) -> tuple[str, ...]:
        """Those that it can honour."""
        tail, ahead = self.outlook.tail, self.ahead.tail
        if self.outlook.limits.objective.inversion is not self.outlook.limits.objective:
            return ("rootfind",)
        saves = tail is not None and ahead is not None and everywhere((ahead.level > 0) & (tail.mpc_min > 0))
        return ("egm", "moderation") if saves else ("egm",)


def controls_of(horizon: Horizon) -> Iterator[Control]:
    for period in horizon.periods:
        for index in period.outline.deciding if not period.outline.first else ():
            step = period.steps[index].step
            yield Control(step.setting.stage, period.age, step, *period.outlooks[index : index + 2])


def why_unbounded(blueprint: Blueprint, stage: Stage, outlook: Outlook) -> str:
    """Why a decision has no perfect-foresight bounds, or an empty string."""
    if stage.unbounded or outlook.tail is not None:
        return stage.unbounded
    for other in blueprint.stages:
        if other.blocks_bounds:
            return f"in stage {other.name!r}, {other.unbounded}"
    return "a bound on the control or an upper limit can bind, or the utilities ahead differ in curvature"


def set_up(calibration: Calibration, options: Options) -> Horizon:
    """The horizon with its limits and bounds derived, and every check made that needs no solving."""
    blueprint = calibration.blueprint
    if (degree := blueprint.degree) is not None:
        same_degree(*{calibration.once(degree, calibration.at(age), "normalize") for age in blueprint.ages or [None]})
    horizon = blueprint.horizon.set_up(calibration, options)
    if not any(outlook.limits.curved for period in horizon.periods for outlook in period.outlooks):
        for stage, age, *_ in controls_of(horizon):
            cause = f"the objective is linear in {stage.control}, but must be strictly concave in a control"
            raise stage_error(stage.name, age, cause, "utility")
    if options.method != "auto" and not any(options.method in each.methods() for each in controls_of(horizon)):
        otherwise = "nothing is saved, or the lowest propensity to consume is 0"
        reasons = {
            f"stage {stage.name!r}: {stage.uninvertible or why_unbounded(blueprint, stage, outlook) or otherwise}"
            for stage, _, _, outlook, _ in controls_of(horizon)
        }
        reason = "; ".join(sorted(reasons)) or "the model has no continuous control"
        raise ModelError(f"method {options.method!r} applies to no stage. {reason}", ("solver", "method"))
    return horizon


def solve_horizon(calibration: Calibration, options: Options, start: SolvedHorizon | None) -> Outcome:
    horizon = set_up(calibration, options)
    if options.accuracy is not None:
        return solve_to_accuracy(horizon, options.accuracy, start)
    solved = calibration.blueprint.horizon.solve(horizon, Effort(options, horizon.scale), start)
    error, stage, age = worst_unresolved(solved)
    if error <= WARNING_ERROR:
        return Outcome(solved)
    cause = f"the grid reached its limit with a relative error of {error:.1g} at some states; set accuracy= to go on"
    return Outcome(solved, None, str(stage_error(stage, age, cause)))


def worst_unresolved(solved: SolvedHorizon) -> tuple[float, str, int | None]:
    """The largest error that refinement left, with its stage and age."""
    pairs = [(value, period.age) for period in solved.periods for value in period.decisions]
    value, age = max(pairs, key=lambda pair: pair[0].unresolved)
    return value.unresolved, value.step.setting.stage.name, age


def solve_to_accuracy(horizon: Horizon, wanted: float, start: SolvedHorizon | None) -> Outcome:
    """Solve with ever finer local tolerances until two solutions agree. Their distance overstates the error left."""
    reached = np.inf
    solved: Any = None
    for attempt in range(MOST_ATTEMPTS):
        local, usual = (
            max(min(wanted, LOOSEST_ACCURACY) / 3 / TIGHTENING**attempt, ROUNDING),
            Effort(horizon.options, horizon.scale),
        )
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
    return Outcome(solved, reached, "" if reached <= wanted else missed)
