"""Tables as files, in the format that each name promises, and safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import math
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import UsageError
from dsopc.files import replacing
from dsopc.spec.formats import EXCEL, FORMATS, STATA

EXCEL_ROWS = 1_048_575  # under the header
STATA_UNICODE = 118  # the first version of the format that takes Greek names: Stata 14

Rows = Iterable[Iterable[Any]]


def safe(value: Any) -> Any:
    """NaN is an empty cell, and text that would be read as a formula gets an apostrophe in front."""
    if isinstance(value, str):
        # A bare line break would let the rest of the text start a cell of its own.
        value = " ".join(value.splitlines())
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return None if isinstance(value, float) and math.isnan(value) else value


def check_length(path: str | os.PathLike[str], rows: int) -> None:
    if FORMATS.get(Path(path).suffix.lower()) is EXCEL and rows > EXCEL_ROWS:
        raise UsageError(
            f"{path} would have {rows:,} rows, but a sheet holds {EXCEL_ROWS:,}; write .csv, .dta or .parquet"
        )


def write_table(path: str | os.PathLike[str], header: Sequence[str], rows: Rows) -> None:
    """Rows that hold text must come as a list, so that it can be searched for Greek."""
    kind = FORMATS.get(Path(path).suffix.lower())
    if kind is None:
        return write_csv(path, header, rows)
    import pandas

    if kind is EXCEL:
        header, rows = list(map(safe, header)), (map(safe, row) for row in rows)
    frame = pandas.DataFrame(map(tuple, rows), columns=header)
    check_length(path, len(frame))
    with replacing(path) as partial, partial.open("wb") as file:
        if kind is EXCEL:
            frame.to_excel(file, index=False, engine="openpyxl")
        elif kind is STATA:
            _write_stata(_one_type_each(frame), file)
        else:
            _one_type_each(frame).to_parquet(file, index=False)


def _one_type_each(frame: Any) -> Any:
    """A column of ages may mix 30 with `41-45`, and one of notes may be empty."""
    for name in frame.columns[frame.dtypes.map(lambda each: each.kind == "O")]:
        column = frame[name]
        frame[name] = column.astype(float) if column.isna().all() else column.fillna("").map(str)
    return frame


def _write_stata(frame: Any, file: Any) -> None:
    """A name such as `q0.9` is not one to Stata, so the true one is the variable's label."""
    from pandas.errors import InvalidColumnName

    labels = {name: name[:80] for name in frame.columns}
    names: dict[str, str] = {}
    for name in labels:
        names[name] = re.sub(r"\W", "_", name.replace("'", "_next").replace("µ", "μ"))
        while names[name] != name and (names[name] in labels or list(names.values()).count(names[name]) > 1):
            names[name] += "_"
    # Stata has no infinity.
    frame = frame.rename(columns=names).replace([math.inf, -math.inf], math.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InvalidColumnName)
        labelled = {names[name]: label for name, label in labels.items()}
        frame.to_stata(file, write_index=False, version=STATA_UNICODE, variable_labels=labelled)


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Rows) -> None:
    # The mark tells a spreadsheet how to read a Greek name, and is left out where nothing needs it.
    cells = [header, *rows] if isinstance(rows, Sequence) else [header]
    greek = not all(cell.isascii() for row in cells for cell in row if isinstance(cell, str))
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with replacing(path) as partial, partial.open("w", encoding="utf-8-sig" if greek else "utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(map(safe, header))
        writer.writerows(map(safe, row) for row in rows)
