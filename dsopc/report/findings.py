"""What solving found, as plain values: all that `solve` prints, and the numbers in the longer displays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.report.study import Case, Study
from dsopc.report.windows import Window

BOUNDS = ("mpc_min", "mpc_max", "human_wealth", "cusp")


def methods(study: Study, control: str) -> list[dict[str, Any]]:
    """Each method and reason, with the ages that it applies to."""
    ages: dict[tuple[str, str], list[Any]] = {}
    for age in study.ages(control):
        ages.setdefault(study.solution.method(control, age), []).append(age)
    return [
        {"method": method, "reason": reason, "ages": found if study.model.ages else None}
        for (method, reason), found in ages.items()
    ]


def euler_errors(study: Study, control: str) -> dict[str, float] | None:
    """Over all ages. None for a discrete choice, and for a control that is always at a limit."""
    if control not in study.continuous:
        return None
    found = [study.solution.euler_errors(control, age) for age in study.ages(control)]
    free = np.concatenate([each.errors[~each.constrained] for each in found])
    return {"largest": float(free.max()), "mean": float(free.mean())} if len(free) else None


def bounds(study: Study, case: Case) -> dict[str, float]:
    """The lowest state, and the perfect-foresight bounds where they exist."""
    names = () if study.why_unbounded(case) else BOUNDS
    return {"lowest": study.lowest(case)} | {name: float(getattr(study.bounds(case), name)) for name in names}


def targets(study: Study) -> list[dict[str, Any]]:
    if study.model.ages is not None or any(len(stage.received) != 1 for stage in study.model.stages):
        return []
    stage = study.stages[study.continuous[0]] if study.continuous else study.model.stages[0]
    return [
        {"state": stage.state, "given": given, "value": study.solution.target(f"{stage.name}.{stage.state}", **given)}
        for given in study.combinations(study.model.discrete, stage, None)
    ]


def policy_findings(study: Study, case: Case, window: Window) -> dict[str, Any]:
    """`values` are at the states that all ages share, and `table` at those of this age."""
    policy, own = study.policy(case), window.at(case.age).columns()
    values, table = policy(window.ticks()).tolist(), {"states": own, "values": policy(own).tolist()}
    return {"age": case.age, "given": case.given, "values": values, "table": table, **bounds(study, case)}


def control_findings(study: Study, control: str, window: Window) -> dict[str, Any]:
    stage, states = study.stages[control], window.ticks()
    return {
        "stage": stage.name,
        "methods": methods(study, control),
        "euler_errors": euler_errors(study, control),
        "state": study.axis(control),
        "states": states,
        "policies": [policy_findings(study, case, window) for case in study.cases(control)],
    }


def findings(study: Study, windows: Mapping[str, Window]) -> dict[str, Any]:
    solution, ages = study.solution, study.model.ages
    return {
        "model": study.model.name,
        "horizon": "infinite" if ages is None else {"first": ages[0], "last": ages[-1]},
        "normalize": study.model.normalize,
        "parameters": solution.parameters,
        "iterations": solution.iterations if ages is None else None,
        "accuracy": solution.accuracy,
        "controls": {control: control_findings(study, control, windows[control]) for control in study.stages},
        "targets": targets(study),
        "conditions": {name: condition._asdict() for name, condition in solution.conditions.items()},
    }
