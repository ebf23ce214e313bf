"""CSV files that are safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

from dsopc.files import replacing


def safe(value: Any) -> Any:
    """NaN is an empty cell, and text that would be read as a formula gets an apostrophe in front."""
    if isinstance(value, str):
        # A bare line break would let the rest of the text start a cell of its own.
        value = " ".join(value.splitlines())
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return None if isinstance(value, float) and math.isnan(value) else value


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    # The mark tells a spreadsheet how to read a Greek name, and is left out where nothing needs it.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    with replacing(path) as partial, partial.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(safe, header))
        writer.writerows(map(safe, row) for row in rows)
