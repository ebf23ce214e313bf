"""A model over a grid of parameter values, as one tidy table: a row for each number."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dsopc.estimation.ages import age_label, read_ages
from dsopc.estimation.formulas import Formula, read_formula
from dsopc.estimation.names import constants, variables
from dsopc.estimation.population import Population, last_period_instead
from dsopc.estimation.runner import Runner
from dsopc.estimation.settings import MOST_RUNS, SettingError, check_names, read_measure, several
from dsopc.estimation.statistics import Measure, Moment, statistic
from dsopc.estimation.trials import NoSolution, Simulator, point_text
from dsopc.spec.errors import Place, SpecError, canonical, listed
from dsopc.spec.nodes import Node
from dsopc.spec.spellings import respelt, unified

if TYPE_CHECKING:
    from dsopc.spec.model import Model

# A panel of this size tells apart two stages' variables of one name.
NAMING_AGENTS, NAMING_PERIODS = 200, 20
# Quantity, variable, ages, states, value, and why that is NaN if it was refused.
Finding = tuple[str, str, int | str | None, dict[str, float], float, str]


@dataclass(frozen=True)
class Questions:
    simulator: Simulator
    groups: tuple[range | None, ...]  # None is the long run
    at: Mapping[str, list[float]]
    arguments: Mapping[str, list[str]]  # of each control to report, with its continuous state first
    target: str | None
    discrete: tuple[str, ...]
    simulate: bool
    keep: tuple[Formula, ...]  # empty for every variable
    measures: tuple[Measure, ...]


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
    keep = tuple(_formula(model, str(text)) for text in several(simulate))
    states = {respelt(name, variables(model)): _values(name, values) for name, values in (at or {}).items()}
    if target is not None and model.ages is not None:
        raise SettingError("only an infinite horizon has a target")
    if target is not None and any(len(stage.received) > 1 for stage in model.stages):
        raise SettingError("only a model with one continuous state has a target; simulate it instead")
    try:
        groups: list[range | None] = [read_ages(str(each), simulator.horizon) for each in several(ages)]
    except ValueError as error:
        raise SettingError(str(error)) from None
    groups = groups or ([range(age, age + 1) for age in model.ages] if model.ages else [None])
    arguments = _arguments(model, states)
    if model.normalize and states:
        states.setdefault(model.normalize, [1.0])
    wanted = bool(keep or not (states or target))
    measures = tuple(map(read_measure, several(statistics) or ("mean", "median")))
    return Questions(simulator, tuple(groups), states, arguments, target, tuple(model.discrete), wanted, keep, measures)


def _formula(model: Model, text: str) -> Formula:
    place = Place("simulate", 1, 1, max(len(text), 1), text)
    spellings = {canonical(name): name for name in (*variables(model), *constants(model))}
    try:
        return read_formula(
            unified(Node(text, place, Path(), place), spellings), "a variable", variables(model), constants(model)
        )
    except SpecError as error:
        raise SettingError("; ".join(filter(None, (error.problems[0].message, error.problems[0].hint)))) from None


def _values(name: str, given: Any) -> list[float]:
    with suppress(TypeError, ValueError):
        values = [float(each) for each in several(given)]
        if values and all(map(math.isfinite, values)):
            return list(dict.fromkeys(values))
    raise SettingError(f"`{name}` needs one or more finite numbers, such as [1, 2, 3]")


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
    vary = {respelt(name, model.parameters): values for name, values in vary.items()}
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
        runner.fruitless = True
        raise SettingError(f"no point of the grid gives a result; at {point_text(points[0])}: {cause}")
    states = dict.fromkeys(name for findings, _ in results for finding in findings for name in finding[3])
    header = [*axes, "quantity", "variable", "age", *states, "value", "note"]
    for index in (len(axes), len(axes) + 1, -2, -1):
        # The model's own names come first.
        while header.count(header[index]) > 1:
            header[index] += "_"
    return [
        dict(zip(header, [*point.values(), *labels, *map(where.get, states), value, own or note], strict=True))
        for point, (findings, note) in zip(points, results, strict=True)
        for *labels, where, value, own in findings or [(None, None, None, {}, math.nan, "")]
    ]


def point_task(questions: Questions, point: Mapping[str, float]) -> tuple[list[Finding], str]:
    simulator = questions.simulator
    try:
        with simulator.noting() as doubts:
            solution = simulator.solve(point)
            findings = [*_policies(questions, solution), *_targets(questions, solution)]
            findings += _moments(questions, solution) if questions.simulate else ()
    except (NoSolution, simulator.module.ModelError) as error:
        return [], str(error)
    return findings, "; ".join(doubts)


def _states(questions: Questions, solution: Any, names: Sequence[str], stage: str, age: int | None) -> list[Any]:
    """Every combination of the values given, and of the nodes of any state that has none."""
    axes = [questions.at.get(name) or solution.nodes(stage + name, age).tolist() for name in names]
    return [dict(zip(names, values, strict=True)) for values in product(*axes)]


def _policies(questions: Questions, solution: Any) -> Iterator[Finding]:
    ages: list[Any] = (
        [None] if solution.ages is None else sorted({age for group in questions.groups for age in group or ()})
    )
    for (control, names), age in product(questions.arguments.items(), ages):
        if (stage := solution.controls[control]) in solution.stages(age):
            states = _states(questions, solution, names, f"{stage}.", age)
            values = solution.policy(control, age)(
                **{name: np.array([each[name] for each in states]) for name in names}
            )
            for where, value in zip(states, values.tolist(), strict=True):
                yield "policy", control, age, where, value, ""


def _targets(questions: Questions, solution: Any) -> Iterator[Finding]:
    if questions.target is not None:
        for where in _states(questions, solution, questions.discrete, "", None):
            value = solution.target(questions.target, **where)
            yield "target", questions.target, None, where, math.nan if value is None else value, ""


def _moments(questions: Questions, solution: Any) -> list[Finding]:
    """A statistic that cannot be had is NaN, with the reason; if nothing is left, the point fails."""
    simulator = questions.simulator
    formulas = questions.keep or map(Formula.named, _every_name(questions, solution))
    asked = product(formulas, questions.measures, questions.groups)
    moments = [last_period_instead(simulator, Moment(*each)) for each in asked]
    population, findings = Population(simulator, solution, moments), list[Finding]()
    for moment in moments:
        try:
            value, refusal = statistic(population.values(moment), moment.measure), ""
        except NoSolution as error:
            value, refusal = math.nan, str(error)
        ages = moment.ages[0] if moment.ages and len(moment.ages) == 1 else age_label(moment.ages)
        findings.append((moment.statistic, moment.variable, ages, {}, value, refusal))
    if all(finding[-1] for finding in findings) and not (questions.at or questions.target):
        raise NoSolution(findings[0][-1])
    return findings


def _every_name(questions: Questions, solution: Any) -> list[str]:
    """Only a panel shows which bare names have one meaning, and a small one will do."""
    simulator = replace(questions.simulator, agents=NAMING_AGENTS)
    last = max(group[-1] if group else NAMING_PERIODS for group in questions.groups)
    return simulator.simulate(solution, None, last).names
