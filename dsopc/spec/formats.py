"""The formats of tables that go through pandas, and what each needs."""

from __future__ import annotations

from importlib.util import find_spec
from typing import NamedTuple


class Format(NamedTuple):
    name: str
    extra: str
    packages: tuple[str, ...]


EXCEL = Format("Excel", "excel", ("pandas", "openpyxl"))
STATA = Format("Stata", "stata", ("pandas",))
PARQUET = Format("Parquet", "parquet", ("pandas", "pyarrow"))
FORMATS = {".xlsx": EXCEL, ".dta": STATA, ".parquet": PARQUET}


def missing_extra(kind: Format) -> str | None:
    """What to install, if anything."""
    if absent := [name for name in kind.packages if find_spec(name) is None]:
        return f'{kind.name} files need {" and ".join(absent)}; run `pip install "dsopc[{kind.extra}]"`'
    return None
