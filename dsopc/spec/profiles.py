"""Which row of a table belongs to each age."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping

from dsopc.spec.errors import Place, SpecError, listed, quoted, warn
from dsopc.spec.nodes import Node
from dsopc.spec.table import Table
from dsopc.spec.text import plain_signs

_HEADING = re.compile(r"(?<![^\W\d_])(ages?|âge|alter|edad|età|idade|leeftijd)(?![^\W\d_])", re.IGNORECASE)
# As life tables write one: 25, 25.0, 25 years, 25-26 for the year from 25 to 26, and 110+ for the last row.
_AGE = re.compile(
    r"(?P<least>>= *|≥ *)?(?:age *)?(?P<first>[-+]?\d{1,9})(?:[.,]0*)?(?: *(?:-|—|to) *(?P<next>\d{1,9}))?"
    r"(?: *(?:years?|yrs?))?(?P<open> *\+| (?:and|or|&) (?:over|older|above|more|up))?(?: *years)?",
    re.IGNORECASE,
)


def count_of(ages: range) -> str:
    return f"the horizon has {len(ages)} (ages {ages[0]} to {ages[-1]})"


def rows_by_age(table: Table, ages: range, fields: Mapping[str, Node], place: Place) -> list[int]:
    """`fields` are the keys of `{file, column}`."""
    if "age" in fields:
        table.index(heading := fields["age"].text("`age`").strip(), fields["age"].place)
        return _matched(table, heading, ages, fields["file"].place)
    if table.has("age"):
        return _matched(table, "age", ages, fields["file"].place)
    own = table.index(str(fields["column"].value).strip())
    others = {
        name: [_age_in(row[at]) if at < len(row) else None for row in table.rows]
        for at, name in enumerate(table.header)
        if at != own and table.header.count(name) == 1
    }
    headed = {
        name: found for name, found in others.items() if _HEADING.search(re.sub("([a-z])([A-Z])", r"\1 \2", name))
    }
    # A heading such as `age effect` is not enough: the cells must be ages too.
    covering = [name for name, found in headed.items() if _covers(table, name, found, ages)]
    if len({tuple(others[name]) for name in covering}) > 1:
        message = f"in `{os.path.basename(table.file)}`, any of {listed(covering)} may hold the ages"
        raise SpecError(place, message, _name_it(covering[0]))
    if covering:
        return _matched(table, covering[0], ages, fields["file"].place)
    if len(table) != len(ages):
        for name in [name for name, found in headed.items() if len(set(found)) > len(found) / 2][:1]:
            return _matched(table, name, ages, fields["file"].place)
        likely = [name for name, found in others.items() if name and _covers(table, name, found, ages)]
        hint = _name_it(likely[0]) if likely else "give one row for each age, or add an `age` column"
        message = f"`{os.path.basename(table.file)}` has {len(table)} rows of values, but {count_of(ages)}"
        raise SpecError(place, message, hint)
    for name in [name for name, found in others.items() if _disagrees(found, ages, name in headed)][:1]:
        cells = table.texts(name)
        message = f"rows are used in order, for ages {ages[0]} to {ages[-1]}, but column {quoted(name)} runs from "
        hint = f"{_name_it(name)}; if not, and the order is right, delete that column"
        warn(table.place(0, name), f"{message}{cells[0]} to {cells[-1]}", hint)
    return list(range(len(ages)))


def _name_it(heading: str) -> str:
    written = heading if heading.isidentifier() else f'"{heading}"'
    return f"if {quoted(heading)} holds the ages, write `age: {written}` beside `column`"


def _age_in(cell: str) -> int | None:
    match = _AGE.fullmatch(plain_signs(cell).strip())
    if match and (match["next"] is None or int(match["next"]) == int(match["first"]) + 1):
        return int(match["first"])
    try:
        return int(float(cell)) if float(cell).is_integer() else None  # as NumPy writes 2.5e+01
    except ValueError:
        return None


def _is_open(cell: str) -> bool:
    match = _AGE.fullmatch(plain_signs(cell).strip())
    return bool(match and (match["least"] or match["open"]))


def _covers(table: Table, heading: str, found: list[int | None], ages: range) -> bool:
    ends = [age for age, cell in zip(found, table.texts(heading), strict=True) if age is not None and _is_open(cell)]
    return {age for age in ages if age < min(ends, default=ages.stop)} <= set(found)


def _disagrees(found: list[int | None], ages: range, headed: bool) -> bool:
    """Whether a column counts off the rows in a way that casts doubt on their order. Years and row numbers do not."""
    numbers = [age for age in found if age is not None]
    if len(set(numbers)) < max(len(found), 2) or numbers == list(ages):
        return False
    if max(numbers) - min(numbers) >= len(numbers):
        return headed
    return headed or numbers != sorted(numbers) or (numbers[0] > 1 and not set(numbers).isdisjoint(ages))


def _matched(table: Table, heading: str, ages: range, named_at: Place) -> list[int]:
    """Rows that have no age, such as totals and footnotes, matter only if some age then lacks a row."""
    cells, rows, unread = table.texts(heading), dict[int, int](), []
    for row, cell in enumerate(cells):
        if (age := _age_in(cell)) is None:
            unread.append(row)
        elif rows.setdefault(age, row) != row and age in ages:
            message = f"age {age} has two rows, {table.lines[rows[age]]} and {table.lines[row]}"
            raise SpecError(table.place(row, heading), message, "delete one of them")
    if rows and _is_open(cells[rows[oldest := max(rows)]]) and oldest < ages[-1]:
        later = range(max(oldest, ages[0]), ages.stop)
        message = f"the row {quoted(cells[rows[oldest]])} is used for each age from {later[0]} to {later[-1]}"
        warn(table.place(rows[oldest], heading), message, "give each of those ages a row, or end the horizon sooner")
        rows |= dict.fromkeys(later, rows[oldest])
    if absent := [age for age in ages if age not in rows]:
        name = os.path.basename(table.file)
        message = f"`{name}` has rows for {len(ages) - len(absent)} of the ages, but {count_of(ages)}"
        hint = f"the first without a row is age {absent[0]}"
        for row in unread[:1]:
            found = f"holds {quoted(cells[row])}, which is not one age" if cells[row] else "is empty"
            hint += f"; row {table.lines[row]} of column {quoted(heading)} {found}"
        raise SpecError(named_at, message, hint)
    return [rows[age] for age in ages]
