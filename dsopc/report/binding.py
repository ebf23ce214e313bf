"""Where a stage's constraints bind, by the model as it is written."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.report.study import Case
from dsopc.spec.evaluate import evaluate
from dsopc.spec.model import Model
from dsopc.verify.points import COUNTER, Points
from dsopc.verify.timeline import Timeline

# A slack below this share of its largest is 0.
BINDING = 1e-6


def binding(model: Model, solution: Any, case: Case, points: Points) -> dict[str, np.ndarray]:
    """For each constraint of the stage that a decision can meet exactly, where it does."""
    stage = next(each for each in model.stages if case.control in each.decisions)
    rules = Timeline(model, solution.parameters).periods[case.age]
    rule = next(each for each in rules if each.stage.name == stage.name)
    names = (*[each.name for each in stage.choices], *stage.controls)
    decided = {name: solution.policy(name, case.age)(**points) for name in names}
    ones = np.ones(len(points[case.state]))
    known = {name: each * ones for name, each in (points | decided).items()}
    known |= dict.fromkeys(filter(None, [model.normalize]), ones) | {COUNTER: ones}
    with np.errstate(all="ignore"):
        # A control that has no effect is NaN. It meets no constraint of its own, but must not spoil the others.
        values, found = rule.move(known)[0], dict[str, np.ndarray]()
        feasible = np.isfinite(list(decided.values())).any(0)
        passed = rule.move(
            {
                name: np.where(feasible, np.nan_to_num(each), np.nan) if name in names else each
                for name, each in known.items()
            }
        )[1]
        for each in stage.constraints:
            if each.outgoing or {symbol.name for symbol in each.slack.free_symbols} & set(names):
                slack = evaluate(each.slack, values | {name: passed[name] for name in each.outgoing})
                slack = np.min(slack + 0 * ones[:, None], 1)
                binds = slack <= BINDING * np.fmax.reduce(np.abs(slack))
                found[each.text] = binds | found.get(each.text, False)
    return found
