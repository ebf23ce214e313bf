"""What a display says, apart from its format. A terminal, LaTeX and HTML each render the same blocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import sympy as sp

    from dsopc.derive.records import Fact


@dataclass(frozen=True)
class Code:
    text: str


# A string is plain text, and a sympy expression is mathematics.
Inline: TypeAlias = "str | Code | sp.Basic | float | int | None"


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    parts: Sequence[Inline]


@dataclass(frozen=True)
class Table:
    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]

    @property
    def numeric(self) -> list[bool]:
        return [any(isinstance(row[i], int | float) for row in self.rows) for i in range(len(self.header))]


@dataclass(frozen=True)
class Picture:
    svg: bytes
    caption: str


Block: TypeAlias = "Heading | Paragraph | Fact | Table | Picture"


@dataclass(frozen=True)
class Document:
    title: str
    description: str
    blocks: Sequence[Block]


def say(*parts: Inline) -> Paragraph:
    """A paragraph of the compiler's own words, in which backticks mark code. Free text must not pass through here."""
    found: list[Inline] = []
    for part in parts:
        if isinstance(part, str):
            found += [Code(piece) if i % 2 else piece for i, piece in enumerate(part.split("`"))]
        else:
            found.append(part)
    return Paragraph(found)


def figures(value: float | None) -> str:
    """A number as it is shown. What does not exist is a dash."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value + 0.0:.5g}"


def age_ranges(ages: Sequence[int]) -> str:
    """Such as `ages 25 to 29, 75 to 85`."""
    runs: list[list[int]] = []
    for age in ages:
        if runs and runs[-1][-1] == age - 1:
            runs[-1].append(age)
        else:
            runs.append([age])
    texts = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    return ("age " if len(ages) == 1 else "ages ") + ", ".join(texts)
