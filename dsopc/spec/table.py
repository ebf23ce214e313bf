"""A table as named columns, however a spreadsheet or a person saved it."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice

from dsopc.spec.errors import Place, SpecError, canonical, listed, quoted, suggest, warn
from dsopc.spec.frames import sheets_of
from dsopc.spec.limits import MAX_TABLE_BYTES, MAX_TABLE_CELLS, MAX_TABLE_ROWS, MAX_TITLE_ROWS
from dsopc.spec.nodes import Node
from dsopc.spec.text import decode, plain_signs, read_bytes

_DELIMITERS = ("\t", ";", ",", "|")  # on a tie the first wins, so a lone column keeps its decimal commas
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SETTLE = "beside the file's name, write `decimal: point` or `decimal: comma`"
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?( ?%)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}


@dataclass(frozen=True)
class Table:
    """Rows are counted from 0, below the header and without the blank ones. Messages give the file's own lines."""

    file: str
    text: str
    delimiter: str
    header: tuple[str, ...]
    header_line: int
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]  # where each row starts
    decimal: str | None = None  # the mark, if the model file settles it

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, column: str) -> bool:
        return _folded(column) in map(_folded, self.header)

    def index(self, column: str, named_at: Place | None = None) -> int:
        """A column's position. Case matters only between columns that differ in nothing else."""
        found = [i for i, name in enumerate(self.header) if name == column]
        found = found or [i for i, name in enumerate(self.header) if _folded(name) == _folded(column)]
        if not found:
            hint = suggest(column, filter(None, self.header), "columns")
            place = named_at or self._place(self.header_line, 0)
            raise SpecError(place, f"`{os.path.basename(self.file)}` has no column {quoted(column)}", hint)
        if len(found) > 1:
            raise SpecError(self._place(self.header_line, found[1]), f"two columns are named {quoted(column)}")
        return found[0]

    def texts(self, column: str, named_at: Place | None = None) -> list[str]:
        index = self.index(column, named_at)
        return [row[index].strip() if index < len(row) else "" for row in self.rows]

    def numbers(self, column: str, named_at: Place | None = None, rows: Iterable[int] | None = None) -> list[float]:
        """Finite numbers, from all rows or from those given. An empty cell is an error."""
        cells = [plain_signs(cell) for cell in self.texts(column, named_at)]
        mark = self.decimal or self._decimal_mark(column, cells)
        numbers = []
        for row in range(len(cells)) if rows is None else rows:
            value = _number(cells[row], mark)
            if not math.isfinite(value):
                found = f"holds {quoted(cells[row])}, which is not a finite number" if cells[row] else "is empty"
                hint = (
                    f"`decimal` says that the mark is `{mark}`"
                    if self.decimal and _proven_marks([cells[row]])
                    else None
                )
                message = f"row {self.lines[row]} of column {quoted(column)} {found}"
                raise SpecError(self.place(row, column), message, hint)
            numbers.append(value)
        return numbers

    def place(self, row: int, column: str) -> Place:
        return self._place(self.lines[row], self.index(column))

    def _place(self, line: int, index: int) -> Place:
        source = self._source[line - 1]
        masked = re.sub('"[^"]*"', lambda match: "x" * len(match[0]), source)
        cells = masked.split(self.delimiter)
        start = min(len(source), sum(len(cell) + 1 for cell in cells[:index]))
        return Place(self.file, line, start + 1, max(1, len("".join(cells[index : index + 1]))), source)

    @cached_property
    def _source(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def _marks(self) -> Collection[str]:
        return _proven_marks(plain_signs(cell.strip()) for row in self.rows for cell in row)

    def _decimal_mark(self, column: str, cells: Sequence[str]) -> str:
        """`1,025` could be either of two numbers. The other cells decide, or else it is an error."""
        proven = _proven_marks(cells)
        if len(proven) > 1:
            first, row = sorted(proven.values())
            message = f"column {quoted(column)} has both {quoted(cells[first])} and {quoted(cells[row])}"
            raise SpecError(self.place(row, column), message, "use one decimal mark throughout")
        unsure = [row for row, cell in enumerate(cells) if _is_ambiguous(cell)]
        if not unsure:
            return next(iter(proven), ".")
        written = {"," if "," in cells[row] else "." for row in unsure}
        # Among decimal points, `1,025` may be a slip: it is in thousands only beside a cell like `1,025.5`.
        if proven and (written == set(proven) or any({".", ","} <= set(cell) for cell in cells)):
            return next(iter(proven))
        if not proven and len(written) == 1:
            (mark,) = written
            customary = mark == "." or self.delimiter == ";"
            if set(self._marks) == written:
                return mark
            if (not self._marks and customary) or (mark, self.delimiter) == (".", ","):
                # Whoever writes 950 with no decimals would not pad 1.25 to 1.250.
                padded = [row for row in unsure if cells[row].endswith("0") and any(map(str.isdigit, cells))]
                for row in padded[:1] or unsure[: (mark, self.delimiter) == (".", ";")]:
                    decimal, whole = _readings(cells[row])
                    message = (
                        f"in column {quoted(column)}, {quoted(cells[row])} is read as {decimal}, but may be {whole}"
                    )
                    warn(self.place(row, column), message, _SETTLE)
                return mark
        row = next((row for row in unsure if not any(mark in cells[row] for mark in proven)), unsure[0])
        decimal, whole = _readings(cells[row])
        raise SpecError(self.place(row, column), f"{quoted(cells[row])} is ambiguous: {decimal} or {whole}", _SETTLE)


def read_table(
    path: str | os.PathLike[str],
    named_at: Place | None = None,
    expected: Collection[str] = (),
    keys: Mapping[str, Node] | None = None,
) -> Table:
    """`expected` has the columns that the caller will ask for. They tell the header from a title above it.

    `keys` are those beside the file's name, of which `sheet` and `decimal` count.
    """
    file, keys, names = os.fspath(path), keys or {}, {_folded(name) for name in expected}
    data, decimal = read_bytes(file, MAX_TABLE_BYTES, named_at), read_decimal(keys)
    sheets = sheets_of(data, file, decimal or ".", lambda name: not names or _folded(name) in names)
    if sheets is None:
        return replace(_parsed(decode(data, file), file, names, _DELIMITERS), decimal=decimal)
    text = sheets[_choose_sheet(sheets, keys.get("sheet"), named_at or Place(file), file, names)]
    return replace(_parsed(text, file, names, (",",)), decimal=decimal)


def read_decimal(keys: Mapping[str, Node]) -> str | None:
    if "decimal" not in keys:
        return None
    text = keys["decimal"].text("`decimal`").strip()
    return _MARKS.get(text) or _MARKS[keys["decimal"].word("`decimal`", ("point", "comma"))]


def _choose_sheet(sheets: Mapping[str, str], key: Node | None, place: Place, file: str, names: set[str]) -> str:
    """The one that is named, or else the only one with the most of the expected columns."""
    if key is not None and "" not in sheets:
        name = key.text("`sheet`").strip()
        for each in sheets:
            if _folded(each) == _folded(name):
                return each
        message = f"`{os.path.basename(file)}` has no sheet {quoted(name)}"
        raise SpecError(key.place, message, suggest(name, sheets, "sheets"))
    scores = {
        name: _best_header(text, file, names, (",",))[0][0] for name, text in sheets.items() if text.strip(',"\n')
    }
    best = [name for name, score in scores.items() if score == max(scores.values())] or list(sheets)[:1]
    if len(best) > 1:
        message = f"`{os.path.basename(file)}` has the sheets {listed(best)}, and any of them may be meant"
        raise SpecError(place, message, f"beside the file's name, write `sheet: {best[0]}`")
    return best[0]


def _parsed(text: str, file: str, expected: set[str], delimiters: Sequence[str]) -> Table:
    score, found = _best_header(text, file, expected, delimiters)
    if len(delimiters) > 1 and not score[0]:
        # Columns that are lined up with spaces, as in the Human Mortality Database.
        spaced, other = _best_header(text, file, expected, (" ",))
        found = other if spaced[0] > 1 else found
    if found is None:
        raise SpecError(Place(file), "the table has no header", "start it with a row of column names")
    delimiter, header_line, header = found
    if text.count(delimiter) * (delimiter != " ") + text.count("\n") > MAX_TABLE_CELLS:
        raise SpecError(Place(file), f"the table has more cells than the limit of {MAX_TABLE_CELLS:,}")
    if text.count("\n") > MAX_TABLE_ROWS:
        raise SpecError(Place(file), f"the table has more rows than the limit of {MAX_TABLE_ROWS:,}")
    rows, lines = [], []
    for line, row in _rows(text, delimiter, file):
        if line > header_line and not row[0].startswith("# "):
            if any(cell.strip() for cell in row[len(header) :]):
                place = Place(file, line, source=text.split("\n")[line - 1])
                hint = "put a cell that holds the separator in quotes; with commas between cells, use decimal points"
                raise SpecError(place, f"row {line} has {len(row)} cells, but the header has {len(header)}", hint)
            if delimiter == " " and len(list(filter(None, row))) < len(header):
                place = Place(file, line, source=text.split("\n")[line - 1])
                message = f"row {line} has too few cells, and spaces do not show which is missing"
                raise SpecError(place, message, "separate the cells with commas")
            rows.append(tuple(row))
            lines.append(line)
    return Table(file, text, delimiter, header, header_line, rows, lines)


def _best_header(
    text: str, file: str, expected: Collection[str], delimiters: Sequence[str]
) -> tuple[tuple[int, int], tuple[str, int, tuple[str, ...]] | None]:
    """Of the first rows under each delimiter, the one with the most expected names, and then with the most words."""
    best, best_score = None, (0, 0)
    for delimiter in delimiters:
        for line, row in islice(_rows(text[:1_000_000], delimiter, file, strict=False), MAX_TITLE_ROWS + 1):
            names = [cell.removeprefix("# ").strip() for cell in row]  # NumPy saves a header as a comment
            words = [name for name in names if any(c.isalpha() for c in name) and not _PATTERNS["."].fullmatch(name)]
            score = (len({_folded(name) for name in names} & set(expected)), len(words))
            if score > best_score:
                while not names[-1]:
                    names.pop()
                best, best_score = (delimiter, line, tuple(names)), score
    return best_score, best


def _rows(text: str, delimiter: str, file: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with its line."""
    end = "\0"  # never in the text; it lands inside a cell if an open quote swallows the rest of the file
    reader = csv.reader(chain(io.StringIO(text), [end]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row == [end]:
                return
            if row and row[-1].endswith(end):
                raise csv.Error("a quote is never closed")
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise SpecError(Place(file, line), f"this row cannot be read: {error}", "check its quotes") from None


def _folded(name: str) -> str:
    return "_".join(canonical(name).casefold().split())


def _number(cell: str, mark: str) -> float:
    if not _PATTERNS[mark].fullmatch(cell):
        return math.nan
    digits = cell.replace("," if mark == "." else ".", "").replace(" ", "").replace("'", "").replace(",", ".")
    return float(digits[:-1]) / 100 if digits.endswith("%") else float(digits)


def _readings(cell: str) -> tuple[str, str]:
    return cell.replace(",", ".").rstrip("0").rstrip("."), re.sub("[.,]", "", cell)


def _is_ambiguous(cell: str) -> bool:
    return ("," in cell or "." in cell) and all(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def _proven_marks(cells: Iterable[str]) -> dict[str, int]:
    """The decimal marks without which some cell would be no number, each with the first such cell."""
    proven: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if "," in cell or "." in cell:
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                proven.setdefault(marks[0], index)
    return proven
