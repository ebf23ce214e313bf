"""The end of life: the last stage, and what is passed on from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dsopc.spec.constraints import read_constraint
from dsopc.spec.errors import AlreadyReported, Errors, Place, SpecError, listed, quoted, suggest
from dsopc.spec.evaluate import evaluate, parameter_values
from dsopc.spec.expressions import read_expression
from dsopc.spec.model import Constraint, Parameter, Stage, Terminal
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Scope, names_in


def activity(stages: Sequence[Stage], parameters: Mapping[str, Parameter], ages: range | None) -> dict[str, np.ndarray]:
    """Whether each stage runs, age by age, at the file's own parameters. An infinite horizon has one entry."""
    periods = range(1) if ages is None else ages
    values = {**parameter_values(parameters, ages), "age": np.array(periods)}
    active = {}
    for stage in stages:
        if not periods or stage.when and not names_in(stage.when.value) <= values.keys():
            raise AlreadyReported
        holds = evaluate(stage.when.value, values) if stage.when else 1.0
        if stage.when and np.isnan(holds).any():
            raise SpecError(stage.when.place, "`when` is NaN", "it must be a condition, such as `age < 65`")
        active[stage.name] = np.broadcast_to(holds != 0, len(periods))
    return active


def read_terminal(
    fields: Mapping[str, Node],
    place: Place | None,
    stages: Sequence[Stage],
    active: Mapping[str, np.ndarray],
    scope: Scope,
    errors: Errors,
) -> Terminal:
    """`fields` and `place` are those of the `terminal` key, if there is one."""
    last = _last_stage(fields.get("after"), place, stages, active)
    decisions, outgoing = last.decisions, list(last.transitions)
    value = constraints = None
    if "value" in fields:
        hint = f"write it in {listed(outgoing)}" if outgoing else "give that stage a transition"
        known = scope.barring([*last.received, *decisions], f"is not passed on by `{last.name}`, the last stage", hint)
        known = known.adding(outgoing, "the outgoing state", continuous=True)
        value = errors.attempt(read_expression, fields["value"], known, "`terminal.value`")
    if "constraints" in fields:
        known = scope.adding(decisions, "a control")
        known = known.adding([*last.received, *last.controls, *outgoing], "a state or control", continuous=True)
        found: list[Constraint] = []
        for node in fields["constraints"].items("`terminal.constraints`"):
            for constraint, _ in errors.attempt(read_constraint, node, known, known.continuous.union(decisions)) or ():
                names = names_in(constraint.slack)
                local = {*decisions, *(() if names.isdisjoint(decisions) else last.received)}
                found.append(replace(constraint, outgoing=names.intersection(outgoing) - local))
        constraints = tuple(found)
    return Terminal(last.name, value, constraints, place or last.place)


def _last_stage(
    after: Node | None, place: Place | None, stages: Sequence[Stage], active: Mapping[str, np.ndarray]
) -> Stage:
    if after is None:
        for stage in reversed(stages):
            if stage.utility and active[stage.name][-1]:
                return stage
        message = "no stage has a `utility` in the last period, so `terminal.after` must say where it ends"
        raise SpecError(
            place or stages[-1].place, message, f"add a utility, or `terminal: {{after: {stages[-1].name}}}`"
        )
    name = after.text("`terminal.after`").strip()
    if name not in active:
        raise SpecError(after.place, f"the order has no stage {quoted(name)}", suggest(name, active, "stages"))
    if not active[name][-1]:
        raise SpecError(after.place, f"`{name}` is skipped in the last period, by its `when`", "name a stage that runs")
    return next(stage for stage in stages if stage.name == name)
