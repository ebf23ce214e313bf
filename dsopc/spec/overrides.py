"""The values of `--set NAME=VALUE`. Only an expression needs the model, and so sympy."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsopc.spec.errors import Errors, Place, SpecError, canonical, quoted, suggest
from dsopc.spec.nodes import Node
from dsopc.spec.spellings import respelt, unified
from dsopc.spec.text import plain_signs

if TYPE_CHECKING:
    from dsopc.spec.model import Model

# Short enough that none is out of range.
PLAIN_NUMBER = re.compile(r"[-+]?([0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20})([eE][-+]?[0-9]{1,2})?")
Moving = Callable[["Model"], Collection[str]]


def read_overrides(
    settings: Sequence[str], spec: str, order: Sequence[str] | None, moving: Moving | None = None
) -> dict[str, Any]:
    """A number, or a list with one for each age. `moving` gives the parameters that the command itself will change."""
    nodes = _nodes(settings)
    if all(name.isascii() and PLAIN_NUMBER.fullmatch(str(node.value)) for name, node in nodes.items()):
        return {name: float(str(node.value)) for name, node in nodes.items()}
    from dsopc.spec.reader import read_model

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the command reads the model again
        model = read_model(spec, order)
    return _evaluated(_of_model(nodes, model), model, moving(model) if moving else ())


def _nodes(settings: Sequence[str]) -> dict[str, Node]:
    nodes: dict[str, Node] = {}
    for setting in settings:
        name, _, value = (part.strip() for part in plain_signs(setting).partition("="))
        key = Place("--set", 1, 1, len(name), setting)
        if not (name and value):
            place = Place("--set", 1, 1, len(setting), setting)
            raise SpecError(place, "expected NAME=VALUE", "write it like `--set rho=3`")
        if name in nodes:
            raise SpecError(key, f"--set gives {name} twice")
        place = Place("--set", 1, len(setting.rstrip()) - len(value) + 1, len(value), setting)
        nodes[name] = Node(value, place, Path(), key, plain=True)
    return nodes


def _of_model(nodes: Mapping[str, Node], model: Model) -> dict[str, Node]:
    found: dict[str, Node] = {}
    for given, node in nodes.items():
        if (name := respelt(given, model.parameters)) not in model.parameters:
            message = f"unknown parameter {quoted(name)}"
            raise SpecError(node.key_place, message, suggest(name, model.parameters, "parameters"))
        if name in found:
            raise SpecError(node.key_place, f"--set gives {name} twice")
        found[name] = unified(node, {canonical(each): each for each in model.parameters})
    return found


def _evaluated(nodes: Mapping[str, Node], model: Model, moving: Collection[str]) -> dict[str, Any]:
    """As if each replaced its line in the file, except that its own name stands for the file's value."""
    import numpy as np

    from dsopc.spec.evaluate import evaluate, parameter_values
    from dsopc.spec.expressions import read_expression
    from dsopc.spec.scope import Scope, names_in

    scope, errors = Scope().adding(model.parameters, "a parameter"), Errors()
    scope = scope.adding(["age"], "the age") if model.ages else scope.barring(["age"], "needs a finite horizon")
    read = {name: errors.attempt(read_expression, node, scope, f"`{name}`") for name, node in nodes.items()}
    errors.check()
    expressions = {name: each for name, each in read.items() if each}

    def sources(name: str) -> set[str]:
        """The parameters that a value is made from, as far back as those that are set or moved."""
        parameter = model.parameters[name]
        used = set(names_in(parameter.expression.value)) if parameter.expression else set()
        return roots(used.union(*[chain.names for chain in parameter.over.values()]))

    def roots(names: Collection[str]) -> set[str]:
        return {each for name in names for each in ({name} if name in (*nodes, *moving) else behind.get(name, ()))}

    behind: dict[str, set[str]] = {}
    for name in model.parameters:
        behind[name] = sources(name)
    needs = {
        name: roots(used - {name}) | (behind[name] if name in used else set())
        for name, used in ((name, names_in(each.value)) for name, each in expressions.items())
    }
    found: dict[str, Any] = {}
    while waiting := [name for name in nodes if name not in found]:
        name = next((name for name in waiting if needs[name] & nodes.keys() <= found.keys()), waiting[0])
        place = nodes[name].place
        if moved := sorted(needs[name] & set(moving)):
            message = f"`{name}` is set once, so it would not follow `{moved[0]}`, which this command changes"
            raise SpecError(place, message, "write the expression in the model file, or in one that `extends` it")
        if circular := sorted(needs[name] & nodes.keys() - found.keys()):
            raise SpecError(place, f"this is circular: `{name}` needs `{circular[0]}`, which cannot be set before it")
        values = parameter_values(model, overrides=found) | {"age": np.array(model.ages or (), float)}
        value = np.asarray(evaluate(expressions[name].value, values))
        if not np.isfinite(value).all():
            raise SpecError(place, f"`{name}` is not a finite number{' at every age' * value.ndim}")
        found[name] = value.tolist()
    return {name: found[name] for name in nodes}
