"""The `solver` and `simulation` sections."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from dsopc.spec.distributions import read_distribution
from dsopc.spec.errors import Errors, SpecError, nearest, quoted, suggest
from dsopc.spec.expressions import FUNCTIONS, read_integer, read_number, to_expression
from dsopc.spec.families import FAMILIES, SHOCKS
from dsopc.spec.keys import SIMULATION_KEYS, SOLVER_KEYS, SOLVER_WORDS
from dsopc.spec.limits import MAX_AGENTS, MAX_ITERATIONS, MAX_PERIODS, MAX_POINTS
from dsopc.spec.model import Distribution, Expression, Simulation
from dsopc.spec.nodes import Node
from dsopc.spec.scope import Scope
from dsopc.spec.series import series_in, series_numbers
from dsopc.spec.syntax import parse

RANGES = {
    "points": (4, MAX_POINTS),
    "max_iterations": (1, MAX_ITERATIONS),
    "agents": (1, MAX_AGENTS),
    "periods": (1, MAX_PERIODS),
    "seed": (0, 2**128 - 1),
}
_TRUTH = {"true": True, "false": False, "yes": True, "no": False, "on": True, "off": False, "1": True, "0": False}


def read_solver(node: Node, errors: Errors) -> dict[str, Any]:
    fields = node.fields("`solver`", SOLVER_KEYS, errors)
    return {key: errors.attempt(_option, key, value) for key, value in fields.items()}


def _option(key: str, node: Node) -> Any:
    what = f"`{key}`"
    if key in SOLVER_WORDS:
        return node.word(what, SOLVER_WORDS[key])
    if key in RANGES:
        return read_integer(node, what, *RANGES[key])
    if key == "tighter_bound":
        word = node.text(what).strip().casefold()
        return _TRUTH[word if word in _TRUTH else node.word(what, ("true", "false"))]
    if key == "ranges":
        return {name: _range(name, entry) for name, entry in node.mapping(what).items()}
    if key == "grid":
        return _grid(node)
    if (value := read_number(node, what)) <= 0:
        raise SpecError(node.place, f"{what} must be above 0, not {value:g}")
    return value


def _range(name: str, node: Node) -> list[float]:
    ends = [read_number(entry, f"an end of the range of `{name}`") for entry in node.items(f"the range of `{name}`")]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise SpecError(
            node.place, f"the range of `{name}` needs a lowest and a higher value", f"write `{name}: [0, 50]`"
        )
    return ends


def _grid(node: Node) -> list[float]:
    if (term := series_in(node)) is not None:
        entries = tuple(replace(node, value=repr(number)) for number in series_numbers(node, term))
    else:
        entries = node.items("`grid`")
    if len(entries) < 2:
        raise SpecError(node.place, "`grid` must be a list of at least two numbers", "for a count, use `points`")
    grid: list[float] = []
    for entry in entries:
        point = read_number(entry, "a point of `grid`")
        if point < 0:
            hint = "the points are distances above the lowest outgoing state"
            raise SpecError(entry.place, f"a point of `grid` is negative: {point:g}", hint)
        if grid and point <= grid[-1]:
            raise SpecError(entry.place, f"`grid` must increase, but {point:g} follows {grid[-1]:g}")
        grid.append(point)
    return grid


def read_simulation(node: Node, scope: Scope, states: Collection[str] | None, errors: Errors) -> Simulation:
    """`states` are those that can be given a start, or None if an error hid them."""
    fields = node.fields("`simulation`", SIMULATION_KEYS, errors)
    counts = {key: errors.attempt(_option, key, value) for key, value in fields.items() if key in RANGES}
    initial = {}
    for name, entry in fields["initial"].definitions("`initial`", errors).items() if "initial" in fields else ():
        if states is not None and name not in states:
            message = f"{quoted(name)} is not a state at the start of the first period"
            errors.add(entry.key_place, message, suggest(name, states, "states there"))
        if start := errors.attempt(_initial, name, entry, scope):
            initial[name] = start
    return Simulation(counts.get("agents"), counts.get("periods"), counts.get("seed"), initial)


def _initial(name: str, node: Node, scope: Scope) -> Distribution | Expression:
    term = parse(node, f"the initial `{name}`")
    if term.kind == "call" and nearest(term.text, [*FUNCTIONS, *FAMILIES]) in FAMILIES:
        return read_distribution(node, scope, SHOCKS)
    return to_expression(node, term, scope)
