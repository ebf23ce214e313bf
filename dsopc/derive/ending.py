"""The end of life: the terminal value as a step, and the constraints that apply to the last decision."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from dsopc.derive.algebra import multiplied_out
from dsopc.derive.display import plain
from dsopc.derive.problem import single
from dsopc.derive.statement import Slack, Statement, domains, model_names, stage_statement, written
from dsopc.spec.errors import SpecError
from dsopc.spec.evaluate import evaluate
from dsopc.spec.functions import symbol
from dsopc.spec.model import Constraint, Model, Stage
from dsopc.spec.scope import names_in


def last_stage(model: Model) -> Stage:
    return next(stage for stage in model.stages if stage.name == model.terminal.after)


def on_last_decision(model: Model) -> tuple[Constraint, ...]:
    """The terminal constraints that name more than what is passed on, and so belong to the stage itself."""
    stage = last_stage(model)
    local = {*stage.decisions, *stage.received}
    return tuple(
        each
        for each in model.terminal.constraints or ()
        if not each.outgoing or names_in(each.slack) & local - each.outgoing
    )


def terminal_statement(model: Model) -> Statement:
    stage, terminal = last_stage(model), model.terminal
    states = tuple(map(symbol, stage.transitions))
    if terminal.constraints is None:
        slacks = [Slack(x, f"{x} >= 0", terminal.place) for x in states]
    else:
        closing = [each for each in terminal.constraints if each not in on_last_decision(model)]
        slacks = [Slack(each.slack, each.text, each.place) for each in closing]
    emptied = replace(
        stage,
        transitions={},
        weight=None,
        survival=None,
        written_weight=None,
        growth=None,
        shocks={},
        sets={},
        observes={},
        choices=(),
    )
    return Statement(
        stage=replace(emptied, place=terminal.place, utility=terminal.value),
        names=model_names(model),
        constants=frozenset({"age", *model.parameters}),
        states=states,
        controls=(),
        transitions={x: x for x in states},
        utility=written(terminal.value, 0),
        weight=sp.S.One,
        tilted=model.risk is not None,
        slacks=(*slacks, *domains(terminal.value)),
        growth=symbol(model.normalize) if model.normalize else sp.S.One,
    )


def check_no_income_after_death(model: Model, parameters: Mapping[str, Any]) -> None:
    """By default the last state must not be negative, which would let an agent spend income that comes after death."""
    stage = last_stage(model)
    simple = len(stage.received) == len(stage.transitions) == 1 and len(stage.controls) <= 1
    if model.ages is None or model.terminal.constraints is not None or not simple:
        return
    problem = single(stage_statement(model, stage))
    x, c, transition = problem.state, problem.control, problem.transition
    income = transition.xreplace(dict.fromkeys(problem.variables, sp.S.Zero))
    if income == 0 or income.has(sp.nan, sp.zoo):
        return
    # Shocks and discrete states count as positive amounts.
    last = {name: np.ravel(value)[-1] for name, value in parameters.items()}
    trials = {each.name: last.get(each.name, np.array([0.5, 1.0, 2.0])) for each in income.free_symbols}
    if np.all(evaluate(income, trials) <= 0):
        return
    if c is not None:
        # Income that is in hand when the control is chosen, as in R * a + y - c, is not from after death.
        choices = [each.name for each in stage.choices]
        seen = income.has(*map(symbol, (*stage.observes, *model.discrete, *choices))) and transition.diff(c) == -1
        apart = transition.has(x) and multiplied_out(transition.diff(x) + transition.diff(c)) != 0
        if not income.has(*problem.draws) and (seen or apart):
            return
    example = f"{c} <= {x}" if c is not None and transition.has(x) else f"{x if c is None else c} >= 0"
    raise SpecError(
        problem.place("transition"),
        f"life ends after `{stage.name}`, whose transition adds the income `{plain(income)}`, so the default terminal "
        "constraint would let the agent borrow against income after death",
        f"give the terminal constraints, such as `terminal: {{constraints: [{example}]}}`; or "
        f"`[{stage.outgoing} >= 0]` there, if that income is in hand and may be spent",
    )
