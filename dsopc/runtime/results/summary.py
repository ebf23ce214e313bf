"""A solution described: its methods and errors, in a few lines of text and as a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod, SolvedStage
from dsopc.runtime.horizons.solving import why_unbounded
from dsopc.runtime.methods.egm.inversion import BESIDE_POLE
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.population.panel import data_frame
from dsopc.runtime.results.functions import EulerErrors
from dsopc.runtime.steps.kinks import NARROW

# Where a policy's knots are not in the stage's own state, a table shows it at these distances above the lowest.
TABLE_DISTANCES = np.geomspace(1e-3, 1e3, 100)


def why_method(found: SolvedStage, horizon: Horizon) -> str:
    value, stage = found.decision, found.stage
    if value.policy.method == "rootfind":
        uninvertible = stage.uninvertible or "the first-order condition has no inverse at these parameters"
        search = "" if value.concave else "; the objective may have several peaks, so all are compared"
        return ("it was asked for" if found.inversion else uninvertible) + search
    if value.policy.method == "moderation":
        return "perfect-foresight bounds exist"
    if not value.concave:
        return "the value ahead is not concave, so the upper envelope is taken"
    if reason := why_unbounded(horizon.calibration.blueprint, stage, value.outlook):
        return "there are no perfect-foresight bounds: " + reason
    if horizon.options.method == "egm":
        return "it was asked for"
    if value.outlook.tail.mpc_min.min():
        return "nothing is worth saving for, so the policy is exact"
    return "the lowest propensity to consume is 0"


def euler_errors_of(value: Decided) -> EulerErrors:
    """A third and two thirds of the way between knots."""
    breaks, lowest, scale = value.policy.breaks, value.outlook.lowest, value.effort.scale
    knots = np.concatenate((np.maximum(lowest, breaks[:, :1] - scale), breaks), 1)
    left, width = (np.repeat(part, 2, 1) for part in (knots[:, :-1], np.diff(knots)))
    x = left + width * np.tile([1 / 3, 2 / 3], knots.shape[1] - 1)
    with np.errstate(all="ignore"):
        errors, bound = value.objective.euler_errors(x, value)
    kept = (width > NARROW * (np.abs(x) + scale)) & (x > lowest + BESIDE_POLE * scale) & (bound | np.isfinite(errors))
    return EulerErrors(x[kept], np.where(bound, np.nan, errors)[kept], bound[kept])


def summary_lines(solution: Any, solved: SolvedHorizon) -> list[str]:
    ages = solution.ages
    span = f"infinite horizon, {solution.iterations} iterations" if ages is None else f"ages {ages[0]} to {ages[-1]}"
    lines = [f"Solution of {solved.horizon.calibration.blueprint.name} ({span})"]
    for control, stage in solution.controls.items():
        for period in [period for period in solved.periods if stage in period.stages][:1]:
            value, at = period.stages[stage].decision, "" if ages is None else f" at age {period.age}"
            method = solution.method(control, period.age)[0]
            if method == "choice":
                lines.append(f"  {control}: discrete choice")
            else:
                error = solution.euler_errors(control, period.age).largest
                lines.append(
                    f"  {control}: {method}, {len(value.policy.grid)} gridpoints, largest Euler error {error:.1e}{at}"
                )
    if solution.conditions:
        marks = [f"{name} {'holds' if each.holds else 'fails'}" for name, each in solution.conditions.items()]
        lines.append("  " + ", ".join(marks))
    if solution.accuracy is not None:
        lines.append(f"  relative error about {solution.accuracy:.1e}")
    return lines


def policy_table(periods: Sequence[SolvedPeriod]) -> Any:
    """Columns: age, control, each discrete variable, state, value and slope."""
    blocks: list[dict[str, Array]] = []
    for period in periods:
        for found in period.stages.values():
            if found.decision is None:
                continue
            # Knots are in the stage's own state unless a step before the decision transforms it.
            value, lowest = found.decision, found.deciding.outlook.lowest
            x = value.policy.breaks if found.deciding is value else lowest + value.effort.scale * TABLE_DISTANCES
            with np.errstate(all="ignore"):
                control, slope = found.control(x, np.arange(len(lowest)))
            own = ("control", "state", "value", "slope")
            discrete = {name + "_" * (name in own): values for name, values in found.inner.variables.items()}
            columns = {**discrete, "state": x, "value": control, "slope": slope}
            kept = (x >= lowest) & np.isfinite(x)
            block = {"age": np.full(kept.sum(), period.age), "control": np.full(kept.sum(), found.stage.control)}
            blocks.append(block | {name: filled(values, x.shape)[kept] for name, values in columns.items()})
    names = sorted(
        dict.fromkeys(name for block in blocks for name in block), key=lambda name: name in ("state", "value", "slope")
    )
    return data_frame(
        {name: np.concatenate([block.get(name, block["state"] * np.nan) for block in blocks]) for name in names}
    )
