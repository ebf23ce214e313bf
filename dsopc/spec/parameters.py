"""The `parameters` section: numbers, expressions, lists and columns of files."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dsopc.spec.errors import AlreadyReported, Errors, SpecError
from dsopc.spec.evaluate import parameter_values
from dsopc.spec.expressions import read_number, to_expression
from dsopc.spec.keys import COLUMN_KEYS, TABLE_KEYS
from dsopc.spec.model import Parameter
from dsopc.spec.nodes import Node
from dsopc.spec.ordering import dependency_order
from dsopc.spec.profiles import count_of, rows_by_age
from dsopc.spec.scope import Scope, names_in
from dsopc.spec.series import is_series, series_in, series_numbers
from dsopc.spec.syntax import Term, parse
from dsopc.spec.table import Table, read_table

NO_AGES = "give the model a finite horizon, such as `horizon: {first: 25, last: 90}`"

Tables = dict[tuple[object, ...], Table | None]


def read_parameters(
    nodes: Mapping[str, Node], scope: Scope, ages: range | None, errors: Errors
) -> dict[str, Parameter]:
    """Those that have no error and use none that has. `ages` is empty if the horizon could not be read."""
    terms = {name: errors.attempt(_parse, name, node) for name, node in nodes.items()}
    tables: Tables = {}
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


def _by_age(name: str, node: Node, ages: range | None, tables: Tables, errors: Errors) -> tuple[float, ...]:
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
        raise SpecError(
            node.place, f"`{name}` has {len(numbers)} values, but {count_of(ages)}", "give one for each age"
        )
    return tuple(numbers)


def _read_column(name: str, node: Node, ages: range, tables: Tables, errors: Errors) -> tuple[float, ...]:
    fields = node.fields(f"`{name}`", COLUMN_KEYS, errors)
    if missing := [key for key in ("file", "column") if key not in fields]:
        raise SpecError(node.place, f"`{name}` needs `{missing[0]}`", f"write `{{file: profile.csv, column: {name}}}`")
    path, column = fields["file"].path("`file`"), fields["column"].text("`column`").strip()
    # In a workbook, each column may be on a sheet of its own.
    source = (path, *[str(fields[key].value) if key in fields else "" for key in (*TABLE_KEYS, "age")])
    if source not in tables or ((table := tables[source]) is not None and not table.has(column)):
        expected = (fields["age"].text("`age`") if "age" in fields else "age", column)
        tables[source] = errors.attempt(read_table, path, fields["file"].place, expected, fields)
    if (table := tables[source]) is None:
        raise AlreadyReported
    table.index(column, fields["column"].place)
    return tuple(table.numbers(column, rows=rows_by_age(table, ages, fields, node.place)))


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
