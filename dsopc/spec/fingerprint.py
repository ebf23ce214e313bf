"""A digest of what a model means, so that a saved solution is matched to its model in any release."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from dsopc.spec.model import Choice, Constraint, Distribution, Expression, Model, Parameter, Risk, Series, Stage

STAGE_FIELDS = (
    *("name", "state", "outgoing", "transition", "growth", "sets", "observes", "control", "choice", "shocks"),
    *("advances", "lets", "utility", "weight", "constraints", "when"),
)


def _content(value: Any) -> Any:
    """Expressions count as the user wrote them, less spaces, since sympy's form of them may change."""
    if isinstance(value, Expression | Distribution | Constraint | Series | Risk):
        return "".join(value.text.split()).replace("**", "^")
    if isinstance(value, Parameter):
        return _content(value.expression or value.by_age)
    if isinstance(value, Choice):
        return _content((value.name, value.values, value.taste_shocks))
    if isinstance(value, Mapping):
        return {name: _content(each) for name, each in value.items()}
    return [_content(each) for each in value] if isinstance(value, tuple | list) else value


def _stage_fields(stage: Stage) -> list[Any]:
    """Further states and decisions come last, so that a model without any keeps the digest that it always had."""
    more = stage.received[1:], list(stage.transitions.items())[1:], stage.controls[1:], stage.choices[1:]
    return [getattr(stage, name) for name in STAGE_FIELDS] + (list(more) if any(more) else [])


def fingerprint(model: Model) -> str:
    terminal, ages = model.terminal, model.ages and (model.ages.start, model.ages.stop)
    stages = list(map(_stage_fields, model.stages))
    ending = terminal.after, terminal.value, terminal.constraints
    content = _content((ages, model.parameters, model.discrete, stages, model.discount, ending, model.normalize))
    content += [_content(model.risk)] if model.risk else []
    survivals = [model.survival, *[stage.survival for stage in model.stages]]
    content += _content(survivals) if any(survivals) else []
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
