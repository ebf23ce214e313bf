"""Ages and groups of ages as people write them. On an infinite horizon an age is a simulated period, from 0."""

from __future__ import annotations

import re

from dsopc.spec.errors import quoted
from dsopc.spec.text import plain_signs

_AGE = r"(-?\d{1,9})(?:[.,]0*)?"
_GROUP = re.compile(rf"{_AGE}(?: *(?:-+|—|to|\.\.) *{_AGE}| *(\+))?", re.ASCII | re.IGNORECASE)


def read_ages(text: str, horizon: range) -> range:
    """The ages in `40`, `26-30` or `65+`, or a ValueError that says what is wrong."""
    match = _GROUP.fullmatch(plain_signs(text).strip())
    if not match:
        found = quoted(text) if text.strip() else "an empty value"
        raise ValueError(f"{found} is not an age or a group of ages, such as `40`, `26-30` or `65+`")
    first = int(match[1])
    last = horizon[-1] if match[3] else int(match[2] or first)
    if first not in horizon or last not in horizon:
        raise ValueError(f"{quoted(text)} is outside the horizon, which has ages {horizon[0]} to {horizon[-1]}")
    if last < first:
        raise ValueError(f"{quoted(text)} ends before it starts")
    return range(first, last + 1)


def age_label(ages: range | None) -> str:
    """None stands for the long run of an infinite horizon."""
    return "stationary" if ages is None else f"{ages[0]}-{ages[-1]}" if len(ages) > 1 else str(ages[0])
