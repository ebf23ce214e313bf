"""The `parameters` section: numbers, expressions, lists and columns of files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dsopc.spec.errors import AlreadyReported, Errors, SpecError
from dsopc.spec.evaluate import parameter_values
from dsopc.spec.expressions import read_number, to_expression
from dsopc.spec.keys import COLUMN_KEYS
from dsopc.spec.model import Parameter
from dsopc.spec.nodes import Node
from dsopc.spec.ordering import dependency_order
from dsopc.spec.scope import Scope, names_in
from dsopc.spec.series import is_series, series_in, series_numbers
from dsopc.spec.syntax import Term, parse
from dsopc.spec.table import Table, read_table

NO_AGES = "give the model a finite horizon, such as `horizon: {first: 25, last: 90}`"


def read_parameters(
    nodes: Mapping[str, Node], scope: Scope, ages: range | None, errors: Errors
) -> dict[str, Parameter]:
    """Those that have no error and use none that has. `ages` is empty if the horizon could not be read."""
    terms = {name: errors.attempt(_parse, name, node) for name, node in nodes.items()}
    tables: dict[Path, Table | None] = {}
    parameters: dict[str, Parameter] = {}
    for name in dependency_order(terms, nodes, errors):
        node, term = nodes[name], terms[name]
        with errors.collecting():
            if term is not None and not is_series(term):
                parameters[name] = Parameter(node.place, to_expression(node, term, scope))
            elif term is not None or not isinstance(node.value, str):
                parameters[name] = Parameter(node.place, by_age=_by_age(name, node, ages, tables, errors))
    return with_averages(parameters, scope, ages, errors)


def with_averages(
    parameters: Mapping[str, Parameter], scope: Scope, ages: range | None, errors: Errors
) -> dict[str, Parameter]:
    """With the `long_run` terms that have been read so far, each parameter after all that it uses."""
    every, ordered = {**parameters, **scope.averages.parameters}, dict[str, Parameter]()
    uses = {
        name: (names_in(each.expression.value) if each.expression else frozenset()).union(
            *[chain.names for chain in each.over.values()]
        )
        - {"age", *each.over}
        for name, each in every.items()
    }
    count = -1
    while count < len(ordered):
        count = len(ordered)
        for name, each in every.items():
            if uses[name] <= ordered.keys():
                ordered[name] = each
    if not errors.failures and (left := [name for name in scope.averages.parameters if name not in ordered]):
        errors.add(every[left[0]].place, "this `long_run` is circular: its chain depends on it")
    with errors.collecting():
        _check_finite(ordered, ages, errors)
        return ordered
    return {}


def _parse(name: str, node: Node) -> Term | None:
    if node.is_null and node.value != "":
        raise SpecError(node.key_place, f"`{name}` is null, but no such parameter is inherited", "give it a value")
    return parse(node, f"`{name}`") if isinstance(node.value, str) else None


def _by_age(
    name: str, node: Node, ages: range | None, tables: dict[Path, Table | None], errors: Errors
) -> tuple[float, ...]:
    if ages is None:
        raise SpecError(node.place, f"`{name}` has a value for each age, but an infinite horizon has no ages", NO_AGES)
    if not ages:
        raise AlreadyReported
    if (term := series_in(node)) is not None:
        numbers = series_numbers(node, term)
    elif isinstance(node.value, tuple):
        numbers = [read_number(entry, f"an entry of `{name}`") for entry in node.value]
    else:
        return _read_column(name, node, ages, tables, errors)
    if len(numbers) != len(ages):
        raise SpecError(node.place, f"`{name}` has {len(numbers)} values, but {_count(ages)}", "give one for each age")
    return tuple(numbers)


def _read_column(
    name: str, node: Node, ages: range, tables: dict[Path, Table | None], errors: Errors
) -> tuple[float, ...]:
    fields = node.fields(f"`{name}`", COLUMN_KEYS, errors)
    if missing := [key for key in COLUMN_KEYS if key not in fields]:
        raise SpecError(node.place, f"`{name}` needs `{missing[0]}`", f"write `{{file: profile.csv, column: {name}}}`")
    path, column = fields["file"].path("`file`"), fields["column"].text("`column`").strip()
    if path not in tables:
        tables[path] = errors.attempt(read_table, path, fields["file"].place, ("age", column))
    if (table := tables[path]) is None:
        raise AlreadyReported
    table.index(column, fields["column"].place)
    if not table.has("age"):
        if len(table) != len(ages):
            hint = "give one row for each age, or add an `age` column"
            raise SpecError(node.place, f"`{path.name}` has {len(table)} rows of values, but {_count(ages)}", hint)
        return tuple(table.numbers(column))
    rows: dict[float, int] = {}
    for row, age in enumerate(table.numbers("age")):
        if rows.setdefault(age, row) != row and age.is_integer() and int(age) in ages:
            message = f"age {age:g} has two rows, {table.lines[rows[age]]} and {table.lines[row]}"
            raise SpecError(table.place(row, "age"), message, "delete one of them")
    if absent := [age for age in ages if age not in rows]:
        message = f"`{path.name}` has rows for {len(ages) - len(absent)} of the ages, but {_count(ages)}"
        raise SpecError(fields["file"].place, message, f"the first without a row is age {absent[0]}")
    return tuple(table.numbers(column, rows=[rows[age] for age in ages]))


def _count(ages: range) -> str:
    return f"the horizon has {len(ages)} (ages {ages[0]} to {ages[-1]})"


def _check_finite(parameters: Mapping[str, Parameter], ages: range | None, errors: Errors) -> None:
    faulty: set[str] = set()
    for name, value in parameter_values(parameters, ages).items():
        expression, wrong = parameters[name].expression, np.flatnonzero(~np.isfinite(value))
        if expression is not None and wrong.size:
            if not names_in(expression.value) & faulty:
                found = "NaN" if np.isnan(np.ravel(value)[wrong[0]]) else "infinite"
                at = f" at age {ages[wrong[0]]}" if ages and np.ndim(value) else ""
                errors.add(expression.place, f"`{name}` is {found}{at}", "a parameter must be a finite number")
            faulty.add(name)
