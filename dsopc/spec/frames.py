"""Excel, Stata and Parquet files as CSV text with a line for each row, so that one reader checks every table."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from dsopc.spec.errors import Place, SpecError
from dsopc.spec.formats import EXCEL, FORMATS, PARQUET, STATA, Format, missing_extra
from dsopc.spec.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS, MAX_UNPACKED_BYTES

# A value label that is itself an age or a group of ages.
_AGES = re.compile(r"\d+ *(\+|(-|–|to) *\d+)?")
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
Wanted = Callable[[str], bool]


def sheets_of(data: bytes, file: str, mark: str, wanted: Wanted) -> dict[str, str] | None:
    """By name, or under "" in a format without sheets; None for text. A large table keeps only `wanted` columns."""
    if (kind := _format_of(data, file)) is None:
        return None
    if remedy := missing_extra(kind):
        raise SpecError(Place(file), f"this file cannot be read yet: {remedy}")
    try:
        with warnings.catch_warnings():
            # They are about styles and encodings of labels, which no number depends on.
            warnings.simplefilter("ignore")
            if kind is EXCEL:
                return {name: _text(frame, [], mark) for name, frame in _workbook(data, file).items()}
            frame, header = (_stata if kind is STATA else _parquet)(data, file, wanted)
            return {"": _text(frame, [header], mark)}
    except (SpecError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001 (a damaged file can make these libraries raise nearly anything)
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise SpecError(Place(file), f"this cannot be read as {kind.name}: {cause}", "save it again") from None


def _format_of(data: bytes, file: str) -> Format | None:
    """By content where that tells, since a name may not."""
    if data.startswith(b"PK") and b"xl/workbook.xml" in data:
        return EXCEL
    if data.startswith((b"PAR1", b"<stata_dta>")) and b"\0" in data:
        return PARQUET if data.startswith(b"PAR1") else STATA
    return FORMATS.get(Path(file).suffix.lower()) if b"\0" in data else None


def _check_size(rows: int, columns: int, file: str) -> None:
    for count, limit, what in ((rows, MAX_TABLE_ROWS, "rows"), (rows * columns, MAX_TABLE_CELLS, "cells")):
        if count > limit:
            raise SpecError(Place(file), f"the table has more {what} than the limit of {limit:,}")


def _check_unpacked(size: int, file: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise SpecError(Place(file), f"unpacked, this is larger than the limit of {MAX_UNPACKED_BYTES:,} bytes")


def _workbook(data: bytes, file: str) -> dict[str, Any]:
    import pandas

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_unpacked(sum(entry.file_size for entry in archive.infolist()), file)
    with pandas.ExcelFile(io.BytesIO(data), engine="openpyxl") as book:
        for sheet in book.book.worksheets:
            # pandas fills the whole rectangle, which a stray cell can make vast. The stated size counts formats.
            if (sheet.max_row or MAX_TABLE_CELLS) * (sheet.max_column or MAX_TABLE_CELLS) > MAX_TABLE_CELLS:
                sheet.reset_dimensions()
                widest = 0
                for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                    if any(cell is not None for cell in row):
                        widest = max(widest, *[at for at, cell in enumerate(row, start=1) if cell is not None])
                        _check_size(number, widest, file)
        return book.parse(None, header=None, dtype=object, na_filter=False)


def _kept(names: list[str], rows: int, file: str, wanted: Wanted) -> tuple[list[str], list[str]]:
    """The columns to read, and a header that also has the others, for the sake of suggestions."""
    kept = names if rows * len(names) <= MAX_TABLE_CELLS else [name for name in names if wanted(name)] or names[:1]
    _check_size(rows, len(kept), file)
    return kept, kept + [name for name in names if name not in kept]


def _stata(data: bytes, file: str, wanted: Wanted) -> tuple[Any, list[str]]:
    import pandas

    frame = pandas.read_stata(io.BytesIO(data), convert_categoricals=False, convert_dates=False)
    kept, header = _kept(list(frame.columns), len(frame), file, wanted)
    frame = frame[kept].copy()
    # Codes stay numbers, unless their labels say which ages they stand for. pandas refuses labels that repeat.
    with suppress(ValueError):
        labelled = pandas.read_stata(io.BytesIO(data), columns=kept, convert_dates=False).select_dtypes("category")
        for name, column in labelled.items():
            labels = [str(label).strip() for label in column.cat.categories]
            if all(label[:1].isdigit() for label in labels) and any(map(_AGES.fullmatch, labels)):
                frame[name] = column
    return frame, header


def _parquet(data: bytes, file: str, wanted: Wanted) -> tuple[Any, list[str]]:
    from pandas import RangeIndex
    from pyarrow.parquet import ParquetFile

    source = ParquetFile(io.BytesIO(data))
    kept, header = _kept(source.schema_arrow.names, source.metadata.num_rows, file, wanted)
    frame = source.read(kept, use_threads=False, use_pandas_metadata=True).to_pandas()
    # An index may hold the ages, and an evenly spaced one is stored as no column.
    if any(frame.index.names) or not frame.index.equals(RangeIndex(len(frame))):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    return frame, names + [name for name in header[len(kept) :] if name not in names]


def _cell(value: Any, mark: str) -> str:
    import numpy as np

    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if not isinstance(value, float | np.floating):
        return " ".join(str(value).split())
    # At the value's own precision, so that a single-precision 0.99 is 0.99.
    text = str(value).removesuffix(".0")
    # A fourth decimal shows that the mark is not one for thousands.
    return (text + "0" * bool(_LIKE_THOUSANDS.fullmatch(text))).replace(".", mark)


def _text(frame: Any, header: Iterable[list[str]], mark: str) -> str:
    columns = [
        ["" if absent else _cell(value, mark) for value, absent in zip(column.to_numpy(), column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([[_cell(name, mark) for name in row] for row in header])
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()
