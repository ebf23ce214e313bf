"""From the tables that a Design names to the evidence and the weighting matrix."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dsopc.estimation.ages import age_label, read_ages
from dsopc.estimation.columns import Columns, column_formula, column_name, names_in
from dsopc.estimation.design import Design, Request, written_matrix
from dsopc.estimation.evidence import Dropped, Evidence, Households, Targets
from dsopc.estimation.formulas import Formula
from dsopc.estimation.settings import MOST_MOMENTS
from dsopc.estimation.statistics import Array, Moment
from dsopc.spec.errors import Errors, Place, SpecError, quoted
from dsopc.spec.nodes import Node
from dsopc.spec.table import Table, read_table


def read_evidence(design: Design, path: str | os.PathLike[str] | None = None) -> Evidence:
    """`path` replaces the file that the design names."""
    table = _open(design, path)
    columns, weights = Columns(table, design.drops), np.ones(len(table))
    weighted = np.arange(len(table))
    if design.weights:
        weighted = columns.complete(weighted, [column_name(design.weights)])
        weights = columns.numbers(column_name(design.weights), weighted, "weight")
    moments: list[Moment] = []
    rows, values, errors = [], [], []
    for request in design.requests:
        formula = _formula(table, request, design.households)
        groups = list(_groups(columns, weighted, request, design.horizon))
        if len(moments) + len(groups) > MOST_MOMENTS:
            raise SpecError(request.place, f"there are more moments than the limit of {MOST_MOMENTS:,}")
        used = np.unique(np.concatenate([weighted[:0], *[members for _, members in groups]]))
        used = columns.complete(used, [*formula.variables, *([column_name(request.se)] if request.se else [])])
        if not len(used):
            raise SpecError(request.place, "every row for this moment has a missing value")
        column = columns.values(formula, used)
        if request.measure == "share":
            _check_shares(table, formula, column, used, design.households)
        spread = (
            columns.numbers(column_name(request.se), used, "standard error") if request.se else np.zeros(len(table))
        )
        for ages, members in groups:
            if not len(members := np.intersect1d(members, used)):
                if request.groups:
                    raise SpecError(request.place, f"every row aged {age_label(ages)} has a missing value")
                continue
            moments.append(Moment(request.of, request.measure, ages))
            if not design.households and len(members) > 1:
                first, second = (table.lines[row] for row in members[:2])
                hint = "`targets` has one row for each group of `by`; for a row for each household, write `data`"
                place = table.place(members[1], column_name(request.by) if request.by else formula.variables[0])
                raise SpecError(place, f"rows {first} and {second} both give the {moments[-1]}", hint)
            if design.households and design.weights:
                if not weights[members].any():
                    message = (
                        f"every household aged {age_label(ages)}, from row {table.lines[members[0]]}, has weight 0"
                    )
                    raise SpecError(table.place(members[0], column_name(design.weights)), message)
                members = members[weights[members] > 0]
            rows.append(members[np.lexsort((weights[members], column[members]))])
            values.append(column[rows[-1]])
            errors.append(spread[members[0]])
    dropped = Dropped(
        len(table),
        len(set().union(*columns.dropped.values())),
        {name: len(each) for name, each in columns.dropped.items()},
    )
    if design.households:
        return Households(tuple(moments), tuple(rows), tuple(values), weights, dropped)
    if not weights[np.concatenate(rows)].any():
        raise SpecError(design.places["weights"], "every target has weight 0")
    return Targets(tuple(moments), np.concatenate(values), weights[np.concatenate(rows)], np.array(errors), dropped)


def _formula(table: Table, request: Request, households: bool) -> Formula:
    if request.own_column or request.of.bare or table.has(column_name(request.column)):
        return column_formula(table, request.column)
    # A function of a target is not the target of that function.
    if households and all(map(table.has, (*request.of.variables, *request.of.parameters))):
        return replace(request.of, variables=(*request.of.variables, *request.of.parameters), parameters=())
    hint = "add `column`, with a heading or an expression in headings"
    raise SpecError(
        request.column.place, f"`{os.path.basename(table.file)}` does not give {quoted(request.of.text)}", hint
    )


def _check_shares(table: Table, formula: Formula, values: Array, rows: Array, households: bool) -> None:
    wrong = ~np.isin(values[rows], (0, 1)) if households else (values[rows] < 0) | (values[rows] > 1)
    for row in rows[wrong][:1]:
        wanted = "0 or 1 for each household" if households else "a number from 0 to 1"
        hint = f"write a condition, like `column: {formula.text} > 0`" if households else "write 25% or 0.25"
        message = f"row {table.lines[row]} gives {values[row]:g}, but a share needs {wanted}"
        raise SpecError(table.place(row, formula.variables[0]), message, hint)


def _open(design: Design, path: str | os.PathLike[str] | None) -> Table:
    named = [design.weights, *[node for each in design.requests for node in (each.by, each.se)]]
    columns, errors = [node for node in named if node], Errors()
    expected = [column_name(node) for node in columns]
    expected += [name for each in design.requests for name in (column_name(each.column), *names_in(each.column))]
    if path is None:
        table = read_table(design.table.path("the data"), design.table.place, expected, design.reading)
    else:
        table = read_table(path, None, expected, design.reading)
    for node in columns:
        errors.attempt(table.index, column_name(node))
    for request in design.requests:
        errors.attempt(_formula, table, request, design.households)
    errors.check()
    if not len(table):
        raise SpecError(Place(table.file, table.header_line), "the table has no rows under its header")
    return table


def _groups(columns: Columns, rows: Array, request: Request, horizon: range) -> Iterator[tuple[range | None, Array]]:
    """Each group of ages, with those of `rows` that are in it."""
    if request.by is None:
        yield request.groups[0][0], rows
        return
    table, by, meanings = columns.table, column_name(request.by), dict[str, range]()
    labels, starts, stops = table.texts(by), np.full(len(table), np.nan), np.full(len(table), np.nan)
    for row in columns.complete(rows, [by]).tolist():
        if (label := labels[row]) not in meanings:
            try:
                meanings[label] = read_ages(label, horizon)
            except ValueError as error:
                raise SpecError(table.place(row, by), f"row {table.lines[row]}: {error}") from None
        starts[row], stops[row] = meanings[label].start, meanings[label].stop
    for ages in () if request.groups else sorted(set(meanings.values()), key=lambda ages: (ages.start, ages.stop)):
        yield ages, np.flatnonzero((starts == ages.start) & (stops == ages.stop))
    for ages, place in [(ages, place) for ages, place in request.groups if ages is not None]:
        inside = (starts >= ages.start) & (stops <= ages.stop)
        for row in np.flatnonzero((starts < ages.stop) & (stops > ages.start) & ~inside)[:1]:
            message = f"row {table.lines[row]}: {quoted(labels[row])} is only partly in the group {age_label(ages)}"
            raise SpecError(table.place(row, by), message, f"change `ages` at {place}")
        if not inside.any():
            raise SpecError(place, f"`{os.path.basename(table.file)}` has no row aged {age_label(ages)}")
        yield ages, np.flatnonzero(inside)


def weighting_matrix(design: Design, evidence: Evidence) -> Array | None:
    """None under the absolute objective."""
    if not design.squared:
        return None
    if isinstance(design.weighting, Node):
        return _given_matrix(design.weighting, len(evidence.moments), design.reading)
    if design.weighting == "identity":
        return np.eye(len(evidence.moments)) if design.households else np.diag(evidence.weights)
    covariance, place = evidence.covariance(), design.places["weighting"]
    sd = np.sqrt(covariance.diagonal())
    for index in np.flatnonzero(sd == 0)[:1]:
        message = f"the {evidence.moments[index]} has no sampling variance, so it would get an infinite weight"
        raise SpecError(place, message, "leave that moment out, or write `weighting: identity`")
    correlation = covariance / np.outer(sd, sd) if design.weighting == "optimal" else np.eye(len(sd))
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        message = "some moments repeat others, so their covariance has no inverse"
        raise SpecError(place, message, "leave those out, or write `weighting: diagonal`")
    return np.linalg.inv(correlation) / np.outer(sd, sd)


def _given_matrix(node: Node, size: int, reading: Mapping[str, Node]) -> Array:
    if isinstance(node.value, str):
        table = read_table(
            node.path("`weighting`"), node.place, keys={key: reading[key] for key in reading.keys() & {"decimal"}}
        )
        # One column more than there are rows is a column of labels.
        names = table.header[len(table.header) == len(table) + 1 :]
        matrix = np.array([table.numbers(name) for name in names]).T
    else:
        matrix = np.array(written_matrix(node), ndmin=2)
    if matrix.shape != (size, size):
        message = f"the weighting matrix is {len(matrix)} by {matrix.shape[1]}, but there are {size} moments"
        raise SpecError(node.place, message, "give a row and a column for each moment; a file also needs a header")
    largest = abs(matrix).max()
    if abs(matrix - matrix.T).max() > 1e-6 * largest:
        raise SpecError(node.place, "the weighting matrix is not symmetric")
    if not largest or np.linalg.eigvalsh(matrix)[0] < -1e-9 * largest:
        raise SpecError(node.place, "the weighting matrix must be positive semidefinite, and not all 0")
    return (matrix + matrix.T) / 2
