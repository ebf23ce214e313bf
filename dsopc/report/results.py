"""The findings in words and tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsopc.report import findings
from dsopc.report.blocks import Block, Code, Heading, Inline, Table, age_ranges, figures, say
from dsopc.report.study import Case, Study
from dsopc.report.windows import Window
from dsopc.runtime.numerics.tolerances import ROUNDING

BOUND_NAMES = {"mpc_min": "slope far out", "mpc_max": "slope at lowest", "human_wealth": "human wealth"}


def case_table(
    study: Study, cases: Sequence[Case], header: Sequence[Inline], rows: Sequence[Sequence[Inline]]
) -> Table:
    """Each row after its case's age and discrete values."""
    aged, given = cases[0].age is not None, [cases[0].labels.get(name) or study.symbol(name) for name in cases[0].given]
    return Table(
        [*["age"] * aged, *given, *header],
        [[*[case.age] * aged, *case.given.values(), *row] for case, row in zip(cases, rows, strict=True)],
    )


def method_blocks(study: Study, control: str) -> list[Block]:
    found = findings.methods(study, control)
    return [
        say(
            f"Method for `{control}`" + (f" at {age_ranges(each['ages'])}" if len(found) > 1 else ""),
            f": {each['method']}, since {each['reason']}.",
        )
        for each in found
    ]


def bound_blocks(study: Study, control: str) -> list[Block]:
    if not study.stages[control].received:
        return []
    cases = study.cases(control)
    found = [findings.bounds(study, case) for case in cases]
    names = max(found, key=len)
    if len(names) == 1 and all(each == found[0] for each in found):
        lowest, state = found[0]["lowest"], study.label(cases[0].state)
        at = f" at {age_ranges(study.shown_ages(control))}" if study.model.ages else ""
        if lowest == -math.inf and len(study.stages[control].received) > 1:
            return [say(f"Any limit on `{state}`{at} depends on the other states.")]
        return [
            say(
                f"The lowest `{state}`{at} is {figures(lowest)}."
                if lowest > -math.inf
                else f"`{state}` has no lowest value{at}."
            )
        ]
    titles = BOUND_NAMES | {"lowest": f"lowest {study.label(cases[0].state)}"}
    rows = [[each.get(name) for name in names] for each in found]
    return [case_table(study, cases, [titles.get(name, name) for name in names], rows)]


def error_blocks(study: Study, control: str) -> list[Block]:
    errors = findings.euler_errors(study, control)
    if errors is None:
        return []
    over = " over all ages" if study.model.ages else ""
    return [say(f"Euler errors in `{control}`{over}: largest {errors['largest']:.1e}, mean {errors['mean']:.1e}.")]


def policy_blocks(study: Study, control: str, window: Window) -> list[Block]:
    """A table for each age, or for several that have the same states."""
    if not (cases := study.cases(control)):
        return [say(f"It is chosen only at {age_ranges(study.ages(control))}.")]
    alike = itertools.groupby(cases, lambda case: window.at(case.age).columns())
    return [policy_table(study, control, list(group), states) for states, group in alike]


def policy_table(study: Study, control: str, cases: Sequence[Case], states: Sequence[float]) -> Table:
    header: list[Inline] = [
        f"{study.label(cases[0].state)} = {figures(states[0])}" if cases[0].state else control,
        *map(figures, states[1:]),
    ]
    values = np.array([study.policy(case)(states) for case in cases])
    # A control at a limit of 0 may miss it by rounding.
    values[np.abs(values) < ROUNDING * np.fmax.reduce(np.abs(values), None)] = 0
    return case_table(study, cases, header, values.tolist())


def target_blocks(study: Study) -> list[Block]:
    found: list[Any] = findings.targets(study)
    if not found:
        return []
    name, values = study.label(found[0]["state"]), [each["value"] for each in found]
    if all(value is None for value in values):
        return [say(f"There is no target: no `{name}` is expected to stay as it is.")]
    if not found[0]["given"]:
        return [say(f"Target: `{name}` = {figures(values[0])}, at which it is expected to stay.")]
    cases = [Case("", name, None, each["given"]) for each in found]
    return [case_table(study, cases, [f"target {name}"], [[value] for value in values])]


def condition_blocks(study: Study) -> list[Block]:
    """The target and the patience conditions. A finite horizon has neither."""
    rows: list[list[Inline]] = [
        [Code(name), float(each.factor), "holds" if each.holds else "fails", each.meaning]
        for name, each in study.solution.conditions.items()
    ]
    blocks = target_blocks(study)
    if rows:
        blocks += [say("A condition holds where its factor is below 1."), Table(["", "factor", "", "meaning"], rows)]
    return [Heading("Target and conditions" if rows else "Target"), *blocks] if blocks else []


def horizon_blocks(study: Study) -> list[Block]:
    solution, ages = study.solution, study.model.ages
    steps = f"{solution.iterations} iteration" + "s" * (solution.iterations != 1)
    text = f"Solved for {age_ranges(ages)}." if ages else f"Infinite horizon, solved in {steps}."
    if solution.accuracy is not None:
        text += f" The relative error is about {solution.accuracy:.1e}."
    return [say(text)]


def control_blocks(study: Study, control: str, window: Window) -> list[Block]:
    return [*policy_blocks(study, control, window), *method_blocks(study, control), *error_blocks(study, control)]


def control_heading(study: Study, control: str, level: int) -> Heading:
    return Heading(f"{study.label(control)}, chosen in stage {study.stages[control].name}", level)


def result_blocks(study: Study, windows: Mapping[str, Window]) -> list[Block]:
    blocks = horizon_blocks(study)
    for control, window in windows.items():
        blocks += [control_heading(study, control, 1), *control_blocks(study, control, window)]
    return blocks + condition_blocks(study)
