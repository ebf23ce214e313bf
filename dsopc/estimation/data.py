"""From the CSV files that a Design names to the evidence and the weighting matrix."""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np

from dsopc.estimation.ages import age_label, read_ages
from dsopc.estimation.design import Design, Request, written_matrix
from dsopc.estimation.evidence import Evidence, Households, Targets
from dsopc.estimation.settings import MOST_MOMENTS
from dsopc.estimation.statistics import Array, Moment
from dsopc.spec.errors import Errors, Place, SpecError, quoted
from dsopc.spec.nodes import Node
from dsopc.spec.table import Table, read_table

LARGEST = 1e100  # sums and squares of anything larger could overflow


def read_evidence(design: Design, path: str | os.PathLike[str] | None = None) -> Evidence:
    """`path` replaces the file that the design names."""
    table = _open(design, path)
    weights = (
        _numbers(table, design.weights, np.arange(len(table)), "weight") if design.weights else np.ones(len(table))
    )
    moments: list[Moment] = []
    rows, values, errors = [], [], []
    for request in design.requests:
        groups = list(_groups(table, request, design.horizon))
        if len(moments) + len(groups) > MOST_MOMENTS:
            raise SpecError(request.place, f"there are more moments than the limit of {MOST_MOMENTS:,}")
        used = np.unique(np.concatenate([members for _, members in groups]))
        column = _numbers(table, request.column, used)
        spread = _numbers(table, request.se, used, "standard error") if request.se else np.zeros(len(table))
        for ages, members in groups:
            moments.append(Moment(request.variable, request.quantile, ages))
            if not design.households and len(members) > 1:
                first, second = (table.lines[row] for row in members[:2])
                hint = "`targets` has one row for each group of `by`; for a row for each household, write `data`"
                place = table.place(members[1], _name(request.by or request.column))
                raise SpecError(place, f"rows {first} and {second} both give the {moments[-1]}", hint)
            if design.households and design.weights:
                if not weights[members].any():
                    message = (
                        f"every household aged {age_label(ages)}, from row {table.lines[members[0]]}, has weight 0"
                    )
                    raise SpecError(table.place(members[0], _name(design.weights)), message)
                members = members[weights[members] > 0]
            rows.append(members[np.lexsort((weights[members], column[members]))])
            values.append(column[rows[-1]])
            errors.append(spread[members[0]])
    if design.households:
        return Households(tuple(moments), tuple(rows), tuple(values), weights)
    if not weights[np.concatenate(rows)].any():
        raise SpecError(design.places["weights"], "every target has weight 0")
    return Targets(tuple(moments), np.concatenate(values), weights[np.concatenate(rows)], np.array(errors))


def _name(node: Node) -> str:
    return node.text("a column").strip()


def _open(design: Design, path: str | os.PathLike[str] | None) -> Table:
    named = [design.weights, *[node for each in design.requests for node in (each.column, each.by, each.se)]]
    columns, errors = [node for node in named if node], Errors()
    expected = [_name(node) for node in columns]
    if path is None:
        table = read_table(design.table.path("the data"), design.table.place, expected)
    else:
        table = read_table(path, None, expected)
    for node in columns:
        errors.attempt(table.index, _name(node))
    errors.check()
    if not len(table):
        raise SpecError(Place(table.file, table.header_line), "the table has no rows under its header")
    return table


def _numbers(table: Table, column: Node, rows: Array, unsigned: str = "") -> Array:
    """A number for every row, of which only `rows` are read. `unsigned` names what may not be negative."""
    name, numbers = _name(column), np.zeros(len(table))
    numbers[rows] = table.numbers(name, rows=rows.tolist())
    for row in np.flatnonzero(numbers < 0)[:1] if unsigned else ():
        message = f"row {table.lines[row]} has a negative {unsigned}, {numbers[row]:g}"
        raise SpecError(table.place(row, name), message)
    for row in np.flatnonzero(abs(numbers) > LARGEST)[:1]:
        message = f"row {table.lines[row]} holds {numbers[row]:g}; the limit is {LARGEST:g}"
        raise SpecError(table.place(row, name), message, "if it stands for a missing value, delete the row")
    return numbers


def _groups(table: Table, request: Request, horizon: range) -> Iterator[tuple[range, Array]]:
    """Each group of ages, with its rows."""
    if request.by is None:
        yield request.groups[0][0], np.arange(len(table))
        return
    by, meanings = _name(request.by), dict[str, range]()
    labels = table.texts(by)
    for row, label in enumerate(labels):
        if label not in meanings:
            try:
                meanings[label] = read_ages(label, horizon)
            except ValueError as error:
                raise SpecError(table.place(row, by), f"row {table.lines[row]}: {error}") from None
    starts, stops = np.array([(meanings[label].start, meanings[label].stop) for label in labels]).T
    for ages in () if request.groups else sorted(set(meanings.values()), key=lambda ages: (ages.start, ages.stop)):
        yield ages, np.flatnonzero((starts == ages.start) & (stops == ages.stop))
    for ages, place in request.groups:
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
        return _given_matrix(design.weighting, len(evidence.moments))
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


def _given_matrix(node: Node, size: int) -> Array:
    if isinstance(node.value, str):
        table = read_table(node.path("`weighting`"), node.place)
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
