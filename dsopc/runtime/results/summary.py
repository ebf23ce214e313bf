"""A solution described: its methods and errors, in a few lines of text and as a table."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.selection import why_unbounded
from dsopc.runtime.horizons.stages import SolvedStage, WholeStage
from dsopc.runtime.methods.discount import Discounted
from dsopc.runtime.methods.egm.inversion import BESIDE_POLE
from dsopc.runtime.methods.vfi.method import Maximised
from dsopc.runtime.numerics.arrays import Array, filled, in_chunks
from dsopc.runtime.population.display import html_table, notebook_tools
from dsopc.runtime.population.panel import data_frame
from dsopc.runtime.results.functions import EulerErrors
from dsopc.runtime.steps.contract import Valuation
from dsopc.runtime.steps.kinks import NARROW

# Where a policy's knots are not in the stage's own state, a table shows it at these distances above the lowest.
TABLE_DISTANCES = np.geomspace(1e-3, 1e3, 100)


TABLE_COLUMNS = ("control", "state", "value", "slope")
# The most states in a row at which a table shows the general method's policies.
MOST_TABLE_STATES = 1000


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
        return horizon.reason or "it was asked for"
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


def general_errors(found: WholeStage, control: str) -> EulerErrors:
    """Against the next stage's own maximisation, in place of its table."""
    later, factor, place = found.continuation, 1.0, found.stage.controls.index(control)
    if not isinstance(found.arrival, Maximised):
        with np.errstate(all="ignore"):
            return EulerErrors(*found.arrival.euler_errors(place))
    if isinstance(later, Discounted):
        later, factor = later.successor, later.step.factor
    at = (later.exact() if isinstance(later, Maximised) else later.valuation).at
    exact = Valuation(lambda *states, rows: factor * at(*states, rows=rows), found.continuation.valuation.level)
    with np.errstate(all="ignore"):
        return EulerErrors(*found.arrival.decisions.euler_errors(place, exact))


def table_knots(value: Any) -> Sequence[Array]:
    return (getattr(value, "ahead", None) or value).grid.knots


def summary_title(solution: Any) -> str:
    ages = solution.ages
    span = f"infinite horizon, {solution.iterations} iterations" if ages is None else f"ages {ages[0]} to {ages[-1]}"
    return f"Solution of {solution._blueprint.name} ({span})"


def summary_rows(solution: Any, solved: SolvedHorizon) -> Iterator[tuple[str, str, str, str, str]]:
    """Each control with its stage, method, gridpoints and largest Euler error, at the first age that has it."""
    for control, stage in solution.controls.items():
        for period in [period for period in solved.periods if stage in period.stages][:1]:
            found, at = period.stages[stage], "" if solution.ages is None else f" at age {period.age}"
            if control in found.stage.choices:
                yield control, stage, "discrete choice", "", ""
            else:
                error = solution.euler_errors(control, period.age).largest
                knots = table_knots(found.arrival) if isinstance(found, WholeStage) else [found.decision.policy.grid]
                points = " by ".join(str(len(each)) for each in knots) or "no"
                yield control, stage, solution.method(control, period.age)[0], points, f"{error:.1e}{at}"


def solution_html(solution: Any, solved: SolvedHorizon) -> str:
    """With the policies too, where dsopc is installed."""
    title = summary_title(solution)
    title += "" if solution.accuracy is None else f", with a relative error of about {solution.accuracy:.1e}"
    header = ["control", "stage", "method", "gridpoints", "largest Euler error"]
    tables = [html_table(title, header, summary_rows(solution, solved))]
    with suppress(ImportError):
        tables += [html_table(*each) for each in notebook_tools().policy_tables(solution)]
    if solution.conditions:
        rows = [
            [name, float(each.factor), "holds" if each.holds else "fails", each.meaning]
            for name, each in solution.conditions.items()
        ]
        tables.append(html_table("", ["condition", "factor", "", "meaning"], rows))
    return "\n".join(tables)


def summary_lines(solution: Any, solved: SolvedHorizon) -> list[str]:
    lines = [summary_title(solution)]
    for control, _, method, points, error in summary_rows(solution, solved):
        lines.append(
            f"  {control}: {method}" + (f", {points} gridpoints, largest Euler error {error}" if error else "")
        )
    if solution.conditions:
        marks = [f"{name} {'holds' if each.holds else 'fails'}" for name, each in solution.conditions.items()]
        lines.append("  " + ", ".join(marks))
    if solution.accuracy is not None:
        lines.append(f"  relative error about {solution.accuracy:.1e}")
    return lines


def policy_blocks(found: Any, scale: float) -> Iterator[tuple[str, Array, dict[str, Array]]]:
    """For each control, its inner rows and its other columns."""
    stage = found.stage
    if isinstance(found, WholeStage):
        rows, states = found.knots(MOST_TABLE_STATES)
    elif found.decision is not None:
        # Knots are in the stage's own state unless a step before the decision transforms it.
        lowest = found.deciding.outlook.lowest
        x = found.decision.policy.breaks if found.deciding is found.decision else lowest + scale * TABLE_DISTANCES
        x = filled(x, (len(lowest), x.shape[1]))
        rows, columns = ((x >= lowest) & np.isfinite(x)).nonzero()
        states = (x[rows, columns],)
    else:
        return
    # The first state listed is the column `state`, and any others go by their names.
    names = [name for name in stage.states if name in stage.received]
    at = {
        "state" if name == names[0] else name + "_" * (name in TABLE_COLUMNS): states[stage.received.index(name)]
        for name in names
    }
    controls: Any = in_chunks(found.controls, states, rows) if stage.controls else None
    slopes = (
        in_chunks(partial(found.slopes, axis=stage.received.index(names[0])), states, rows)
        if stage.controls and names
        else None
    )
    for place, name in enumerate(stage.controls):
        columns = {"value": controls[:, place], **({} if slopes is None else {"slope": slopes[:, place]})}
        yield name, rows, at | {key: np.where(found.idle(place, rows), np.nan, each) for key, each in columns.items()}
    if stage.choices and not names:
        count = found.arrival.step.options
        before = np.unique(rows // count)
        best = before * count + in_chunks(found.worths, (np.zeros(len(before)),), before).argmax(1)
        for name in stage.choices:
            yield name, best, {"value": found.inner.variables[name][best, 0]}


def policy_table(periods: Sequence[SolvedPeriod], scale: float) -> Any:
    """Columns: age, control, each discrete variable, state, value and slope."""
    blocks: list[dict[str, Array]] = []
    for period in periods:
        for found in period.stages.values():
            with np.errstate(all="ignore"):
                parts = list(policy_blocks(found, scale))
            for control, rows, columns in parts:
                variables = found.inner.variables.items()
                discrete = {
                    name + "_" * (name in TABLE_COLUMNS): values[rows, 0]
                    for name, values in variables
                    if name != control
                }
                blocks.append(
                    {
                        "age": np.full(len(rows), period.age),
                        "control": np.full(len(rows), control),
                        **discrete,
                        **columns,
                    }
                )
    names = sorted(
        dict.fromkeys(name for block in blocks for name in block), key=lambda name: name in TABLE_COLUMNS[1:]
    )
    return data_frame(
        {name: np.concatenate([block.get(name, block["value"] * np.nan) for block in blocks]) for name in names}
    )
