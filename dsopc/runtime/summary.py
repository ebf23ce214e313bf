"""A solution as a few lines of text, and as a table."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, data_frame, filled
from dsopc.runtime.period import Period


def summary_lines(solution: Any) -> list[str]:
    ages, horizon = solution.ages, solution._horizon
    span = f"infinite horizon, {solution.iterations} iterations" if ages is None else f"ages {ages[0]} to {ages[-1]}"
    lines = [f"Solution of {solution._blueprint.name} ({span})"]
    for control, stage in solution.controls.items():
        for period in [period for period in horizon.periods if stage in period.stages][:1]:
            step, at = period.stages[stage].decision, "" if ages is None else f" at age {period.age}"
            method = solution.method(control, period.age)[0]
            if method == "choice":
                lines.append(f"  {control}: discrete choice")
            else:
                error = solution.euler_errors(control, period.age).largest
                lines.append(f"  {control}: {method}, {len(step.grid)} gridpoints, largest Euler error {error:.1e}{at}")
    if solution.conditions:
        marks = [f"{name} {'holds' if each.holds else 'fails'}" for name, each in solution.conditions.items()]
        lines.append("  " + ", ".join(marks))
    if solution.accuracy is not None:
        lines.append(f"  relative error about {solution.accuracy:.1e}")
    return lines


def policy_table(periods: list[Period]) -> Any:
    """Columns: age, control, each discrete variable, state, value and slope."""
    blocks: list[dict[str, Array]] = []
    for period in periods:
        for found in period.stages.values():
            if found.decision is None:
                continue
            # Knots are in the stage's own state unless a step before the decision transforms it.
            step, first = found.decision, found.deciding
            x = step.breaks if first is step else first.lowest + step.effort.scale * np.geomspace(1e-3, 1e3, 100)
            with np.errstate(all="ignore"):
                control, slope = found.control(x, np.arange(step.count))
            own = ("control", "state", "value", "slope")
            discrete = {name + "_" * (name in own): values for name, values in found.inner.variables.items()}
            columns = {**discrete, "state": x, "value": control, "slope": slope}
            kept = (x >= first.lowest) & np.isfinite(x)
            block = {"age": np.full(kept.sum(), period.age), "control": np.full(kept.sum(), found.stage.control)}
            blocks.append(block | {name: filled(values, x.shape)[kept] for name, values in columns.items()})
    names = sorted(
        dict.fromkeys(name for block in blocks for name in block), key=lambda name: name in ("state", "value", "slope")
    )
    return data_frame(
        {name: np.concatenate([block.get(name, block["state"] * np.nan) for block in blocks]) for name in names}
    )
