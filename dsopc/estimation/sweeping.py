"""A model over a grid of parameter values, as one tidy table: a row for each number."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from dsopc.estimation.ages import age_label, read_ages
from dsopc.estimation.names import variables
from dsopc.estimation.runner import Runner
from dsopc.estimation.settings import MOST_RUNS, SettingError, check_names, usual_ages
from dsopc.estimation.statistics import Moment, statistic
from dsopc.estimation.trials import NoSolution, Simulator, point_text
from dsopc.spec.errors import listed

if TYPE_CHECKING:
    from dsopc.spec.model import Model

# Quantity, variable, ages, states and value.
Finding = tuple[str, str, int | str | None, dict[str, float], float]


@dataclass(frozen=True)
class Questions:
    simulator: Simulator
    groups: tuple[range, ...]
    at: Mapping[str, list[float]]
    arguments: Mapping[str, list[str]]  # of each control to report, with its continuous state first
    target: str | None
    discrete: tuple[str, ...]
    simulate: bool
    keep: tuple[str, ...]  # empty for every variable
    quantiles: tuple[float | None, ...]


def ask(
    model: Model,
    simulator: Simulator,
    at: Mapping[str, Any] | None,
    target: str | None,
    simulate: Iterable[str] | str | None,
    statistics: Iterable[str] | str | None,
    ages: Iterable[int | str] | int | str | None,
) -> Questions:
    """What to report at each point, checked. Where nothing is asked for, every variable is simulated."""
    keep, states = _several(simulate), {name: _values(name, values) for name, values in (at or {}).items()}
    check_names("variable", keep, variables(model))
    if target is not None and model.ages is not None:
        raise SettingError("only an infinite horizon has a target")
    if target is not None and any(len(stage.received) > 1 for stage in model.stages):
        raise SettingError("only a model with one continuous state has a target; simulate it instead")
    try:
        groups = [read_ages(str(each), simulator.horizon) for each in _several(ages)]
    except ValueError as error:
        raise SettingError(str(error)) from None
    groups = groups or [range(age, age + 1) for age in usual_ages(model)]
    arguments = _arguments(model, states)
    if model.normalize and states:
        states.setdefault(model.normalize, [1.0])
    wanted, quantiles = (
        bool(keep or not (states or target)),
        tuple(map(_quantile, _several(statistics) or ("mean", "median"))),
    )
    return Questions(
        simulator, tuple(groups), states, arguments, target, tuple(model.discrete), wanted, keep, quantiles
    )


def _several(given: Any) -> tuple[Any, ...]:
    return (
        ()
        if given is None
        else tuple(given)
        if isinstance(given, Iterable) and not isinstance(given, str)
        else (given,)
    )


def _values(name: str, given: Any) -> list[float]:
    with suppress(TypeError, ValueError):
        values = [float(each) for each in _several(given)]
        if values and all(map(math.isfinite, values)):
            return list(dict.fromkeys(values))
    raise SettingError(f"`{name}` needs one or more finite numbers")


def _quantile(text: str) -> float | None:
    if text in ("mean", "median"):
        return 0.5 if text == "median" else None
    with suppress(ValueError):
        if str(text).startswith("q") and 0 < float(text[1:]) < 1:
            return float(text[1:])
    raise SettingError(f"a statistic is `mean`, `median` or a quantile such as `q0.9`, not `{text}`")


def _arguments(model: Model, at: Mapping[str, Any]) -> dict[str, list[str]]:
    """What each decision depends on, for those whose continuous states are given."""
    every: dict[str, list[str]] = {}
    needed: dict[str, tuple[str, ...]] = {}
    for stage in model.stages:
        names = [*stage.received, *filter(None, [model.normalize]), *model.discrete, *stage.observes]
        choices = [each.name for each in stage.choices]
        every |= dict.fromkeys(choices, names) | dict.fromkeys(
            stage.controls, names + [name for name in choices if name in at]
        )
        needed |= dict.fromkeys(stage.decisions, stage.received)
    check_names("state", at, dict.fromkeys(name for names in every.values() for name in names))
    chosen = {control: names for control, names in every.items() if at and at.keys() >= {*needed[control]}}
    if at and not chosen:
        raise SettingError(f"policies need values of {', or '.join(dict.fromkeys(map(listed, needed.values())))}")
    return chosen


def sweep_table(model: Model, vary: Mapping[str, Any], questions: Questions, runner: Runner) -> list[dict[str, Any]]:
    """A point with no solution gets one row, whose `note` says why."""
    check_names("parameter", vary, model.parameters)
    if fixed := [name for name in vary if name in questions.simulator.parameters]:
        raise SettingError(f"{listed(fixed)} cannot be both set and varied")
    axes = {name: _values(name, values) for name, values in vary.items()}
    if (size := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise SettingError(f"the grid has {size:,} points; the limit is {MOST_RUNS:,}")
    points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    with runner.working_on(questions, model.name):
        results = runner.map("sweep", point_task, points)
    if not any(findings for findings, _ in results):
        cause = results[0][1] or "the stages asked for are skipped at those ages"
        raise SettingError(f"no point of the grid gives a result; at {point_text(points[0])}: {cause}")
    states = dict.fromkeys(name for findings, _ in results for finding in findings for name in finding[3])
    header = [*axes, "quantity", "variable", "age", *states, "value", "note"]
    for index in (len(axes), len(axes) + 1, -2, -1):
        # The model's own names come first.
        while header.count(header[index]) > 1:
            header[index] += "_"
    return [
        dict(zip(header, [*point.values(), *labels, *map(where.get, states), value, note], strict=True))
        for point, (findings, note) in zip(points, results, strict=True)
        for *labels, where, value in findings or [(None, None, None, {}, math.nan)]
    ]


def point_task(questions: Questions, point: Mapping[str, float]) -> tuple[list[Finding], str]:
    simulator = questions.simulator
    try:
        solution, doubts = simulator.solve(point)
        findings = [*_policies(questions, solution), *_targets(questions, solution), *_moments(questions, solution)]
    except (NoSolution, simulator.module.ModelError) as error:
        return [], str(error)
    return findings, "; ".join(doubts)


def _states(questions: Questions, solution: Any, names: Sequence[str], stage: str, age: int | None) -> list[Any]:
    """Every combination of the values given, and of the nodes of any state that has none."""
    axes = [questions.at.get(name) or solution.nodes(stage + name, age).tolist() for name in names]
    return [dict(zip(names, values, strict=True)) for values in product(*axes)]


def _policies(questions: Questions, solution: Any) -> Iterator[Finding]:
    ages: list[Any] = [None] if solution.ages is None else sorted({age for group in questions.groups for age in group})
    for (control, names), age in product(questions.arguments.items(), ages):
        if (stage := solution.controls[control]) in solution.stages(age):
            states = _states(questions, solution, names, f"{stage}.", age)
            values = solution.policy(control, age)(
                **{name: np.array([each[name] for each in states]) for name in names}
            )
            for where, value in zip(states, values.tolist(), strict=True):
                yield "policy", control, age, where, value


def _targets(questions: Questions, solution: Any) -> Iterator[Finding]:
    if questions.target is not None:
        for where in _states(questions, solution, questions.discrete, "", None):
            value = solution.target(questions.target, **where)
            yield "target", questions.target, None, where, math.nan if value is None else value


def _moments(questions: Questions, solution: Any) -> Iterator[Finding]:
    if questions.simulate:
        simulator = questions.simulator
        panel = simulator.simulate(solution, questions.keep or None, max(group[-1] for group in questions.groups))
        for name, quantile, group in product(questions.keep or panel.names, questions.quantiles, questions.groups):
            moment = Moment(name, quantile, group)
            ages = age_label(group) if len(group) > 1 else group[0]
            yield moment.statistic, name, ages, {}, statistic(moment.sample(panel), quantile)
