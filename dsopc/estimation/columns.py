"""The numbers in a table's columns, or in expressions of them, and the rows that lack them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from dsopc.estimation.formulas import Formula, read_formula
from dsopc.estimation.statistics import Array
from dsopc.spec.errors import SpecError, quoted
from dsopc.spec.nodes import Node
from dsopc.spec.syntax import parse
from dsopc.spec.table import Table

LARGEST = 1e100  # sums and squares of anything larger could overflow
# As Stata, SAS, R, pandas, Excel and databases write a missing value.
_MISSING = re.compile(r"|\.[a-z]?|#?n/?a|<na>|nan|null|none", re.IGNORECASE)


def column_name(node: Node) -> str:
    return node.text("a column").strip()


def names_in(node: Node) -> list[str]:
    """Those of an expression; none if it is not one."""
    with suppress(SpecError):
        return [term.text for term in parse(node, "a column").walk() if term.kind == "name"]
    return []


def column_formula(table: Table, node: Node) -> Formula:
    """A heading, or else an expression in headings."""
    name, names = column_name(node), names_in(node)
    if table.has(name) or not names:
        table.index(name)
        return Formula.named(name)
    for each in names:
        table.index(each)
    return read_formula(node, "a column", names, kind="column")


class Columns:
    def __init__(self, table: Table, drops: bool) -> None:
        self.table, self.drops = table, drops
        self.dropped: dict[str, set[int]] = {}  # by the column that they lack

    def complete(self, rows: Array, names: Iterable[str]) -> Array:
        """Those of `rows` with a value in each column. Unless rows may be dropped, any other is an error."""
        table, lacking = self.table, set[int]()
        for name in names:
            cells = table.texts(name)
            if not (own := [row for row in rows.tolist() if _MISSING.fullmatch(cells[row])]):
                continue
            if not self.drops:
                found = f"holds {quoted(cells[own[0]])}, a missing value" if cells[own[0]] else "is empty"
                raise SpecError(
                    table.place(own[0], name),
                    f"row {table.lines[own[0]]} of column {quoted(name)} {found}",
                    f"to leave out such rows, {len(own):,} of {len(rows):,} here, add `missing: drop` to `estimation`",
                )
            self.dropped.setdefault(name, set()).update(own)
            lacking.update(own)
        return rows[~np.isin(rows, list(lacking))]

    def numbers(self, name: str, rows: Array, unsigned: str = "") -> Array:
        """A number for every row, of which only `rows` are read. `unsigned` names what may not be negative."""
        table, numbers = self.table, np.zeros(len(self.table))
        numbers[rows] = table.numbers(name, rows=rows.tolist())
        for row in np.flatnonzero(numbers < 0)[:1] if unsigned else ():
            message = f"row {table.lines[row]} has a negative {unsigned}, {numbers[row]:g}"
            raise SpecError(table.place(row, name), message)
        for row in np.flatnonzero(abs(numbers) > LARGEST)[:1]:
            message = f"row {table.lines[row]} holds {numbers[row]:g}; the limit is {LARGEST:g}"
            raise SpecError(table.place(row, name), message, "if it stands for a missing value, delete the row")
        return numbers

    def values(self, formula: Formula, rows: Array) -> Array:
        """As `numbers`, of an expression."""
        values = formula({name: self.numbers(name, rows) for name in formula.variables})
        for row in rows[~(abs(values[rows]) <= LARGEST)][:1]:
            message = f"in row {self.table.lines[row]}, {quoted(formula.text)} is {values[row]:g}"
            hint = "guard it with `max` or `where`, in the model's `of` too"
            raise SpecError(self.table.place(row, formula.variables[0]), message, hint)
        return values
