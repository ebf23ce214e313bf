"""From a blueprint and a caller's arguments to a solution."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.runtime.basics import AccuracyWarning, ModelError, same_degree
from dsopc.runtime.blueprint import Blueprint
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.grids import Effort
from dsopc.runtime.options import MOST_POINTS, Options, read_options
from dsopc.runtime.outline import StageSteps
from dsopc.runtime.solution import Solution, why_unbounded
from dsopc.runtime.step import Step
from dsopc.runtime.storage import read_solution, table_prefix


def decided(horizon: Any) -> list[StageSteps]:
    """The stages that have a continuous control."""
    return [found for period in horizon.periods for found in period.stages.values() if found.stage.control]


def set_up(calibration: Calibration, options: Options) -> Any:
    """The horizon with its limits and bounds derived, and every check made that needs no solving."""
    blueprint = calibration.blueprint
    if blueprint.degree is not None:
        same_degree(
            *{calibration.once(blueprint.degree, calibration.at(age), "normalize") for age in blueprint.ages or [None]}
        )
    horizon = blueprint.horizon(calibration, options)
    if not any(step.curved for period in horizon.periods for step in period.steps):
        for found in decided(horizon)[:1]:
            raise found.decision.error(
                f"the objective is linear in {found.stage.control}, but must be strictly concave in a control",
                "utility",
            )
    if options.method != "auto" and not any(options.method in found.decision.methods() for found in decided(horizon)):
        reasons = {
            f"stage {found.stage.name!r}: "
            + (
                found.stage.uninvertible
                or why_unbounded(found)
                or "nothing is saved, or the lowest propensity to consume is 0"
            )
            for found in decided(horizon)
        }
        reason = "; ".join(sorted(reasons)) or "the model has no continuous control"
        raise ModelError(f"method {options.method!r} applies to no stage. {reason}", ("solver", "method"))
    return horizon


def check_model(blueprint: Blueprint, parameters: Mapping[str, Any] | None = None) -> None:
    with np.errstate(all="ignore"):
        set_up(Calibration(blueprint, parameters), read_options(blueprint.solver, {}))


def solve_model(
    blueprint: Blueprint, parameters: Mapping[str, Any] | None, start: Any, given: Mapping[str, Any]
) -> Solution:
    options = read_options(blueprint.solver, given)
    if start is not None and not blueprint.solved_by(start):
        raise ModelError("start must be a solution of this model")
    earlier = None if start is None else start._horizon
    with np.errstate(all="ignore"):
        calibration = Calibration(blueprint, parameters)
        if options.accuracy is not None:
            return solve_to_accuracy(calibration, options, earlier)
        horizon = set_up(calibration, options)
        horizon.solve(Effort(options, horizon.scale), earlier)
    error, step = max(
        ((step.unresolved, step) for period in horizon.periods for step in period.decisions), key=lambda pair: pair[0]
    )
    if error > 3e-3:
        message = (
            f"the grid reached its limit with a relative error of {error:.1g} at some states; set accuracy= to go on"
        )
        warnings.warn(str(step.error(message)), AccuracyWarning, stacklevel=3)
    return Solution(calibration, options, horizon)


def solve_to_accuracy(calibration: Calibration, options: Options, earlier: Any) -> Solution:
    """Solve with ever finer local tolerances until two solutions agree. Their distance overstates the error left."""
    wanted, reached, horizon = float(options.accuracy or 0), np.inf, None
    for attempt in range(6):
        local = max(min(wanted, 1e-3) / 3 / 5**attempt, 1e-13)
        coarser, horizon = horizon, set_up(calibration, options)
        effort = Effort(options, horizon.scale, True, local / 4, local, min(0.015, 300 * local), 400, MOST_POINTS // 4)
        # Each attempt starts from other gridpoints, so that two cannot agree by sharing their errors.
        horizon.solve(effort._replace(density=1.4**attempt), coarser or earlier)
        if coarser is None:
            continue
        unresolved = max(step.unresolved for period in horizon.periods for step in period.decisions)
        moved = max(new.distance(old) for new, old in zip(horizon.periods, coarser.periods, strict=True))
        before, reached = reached, max(unresolved, moved)
        if reached <= wanted or (attempt > 2 and reached > 0.7 * before) or unresolved > local or local == 1e-13:
            break
    if not reached <= wanted:
        message = f"could not reach an accuracy of {wanted:.1g}: the relative error is about {reached:.1g}"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return Solution(calibration, options, horizon, reached)


def restore_solution(blueprint: Blueprint, path: Any) -> Solution:
    header, tables = read_solution(blueprint, path)
    with np.errstate(all="ignore"):
        try:
            calibration, options = Calibration(blueprint, header["parameters"]), read_options({}, header["options"])
            horizon = set_up(calibration, options)
            horizon.scale, horizon.iterations = header["scale"], header["iterations"]
            effort = Effort(options, horizon.scale)
            for period in horizon.periods:
                for step in period.decisions:
                    step.effort = effort
                    step.restore(tables[table_prefix(period.age, step)])
            accuracy = header["accuracy"]
        except (LookupError, ValueError, TypeError, AttributeError) as error:
            raise ModelError(f"{path} is damaged: {type(error).__name__}: {error}") from None
        horizon.close()
        first: Step = horizon.periods[0].steps[0]
        if not first.concave:
            horizon.prepare_values(first)
    return Solution(calibration, options, horizon, accuracy)
