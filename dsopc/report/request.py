"""The ages and states that a caller asks to see, checked against the model before it is solved."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from dsopc.report.study import Unshowable
from dsopc.spec.errors import canonical, suggest

if TYPE_CHECKING:
    from dsopc.runtime.model.blueprint import Blueprint

# Of all the states that are asked for, and of the rows or lines among them.
MOST_STATES, MOST_ROWS = 100_000, 1_000


def check_ages(model: Blueprint, chosen: Sequence[int], flag: str) -> None:
    for age in chosen:
        if model.ages is None:
            raise Unshowable(f"the horizon is infinite, so {flag} does not apply")
        if age not in model.ages:
            raise Unshowable(f"{flag} must be from {model.ages[0]} to {model.ages[-1]}, not {age!r}")


def checked_states(model: Blueprint, at: Mapping[str, Sequence[float]], flag: str) -> dict[str, list[float]]:
    """By the model's own spelling, with no value twice."""
    deciding = [stage for stage in model.stages if stage.controls or stage.choices]
    names = [name for stage in deciding for name in (*stage.received, *stage.observes, *model.discrete)]
    known, found = {canonical(name): name for name in names}, {}
    for name, values in at.items():
        if name == model.normalize:
            raise Unshowable(f"{flag} takes ratios to `{name}`, which is held at 1")
        if canonical(name) not in known:
            hint = suggest(name, known.values(), "states of the decisions") or "the decisions have no states"
            raise Unshowable(f"{flag}: no decision depends on a state named `{name}`; {hint}")
        if not len(values) or not all(map(math.isfinite, values)):
            raise Unshowable(f"{flag} needs one or more finite numbers for `{name}`")
        found[known[canonical(name)]] = list(dict.fromkeys(map(float, values)))
    columns = {next(name for name in stage.states if name in stage.received) for stage in deciding if stage.received}
    rows = math.prod(len(values) for name, values in found.items() if name not in columns)
    if rows > MOST_ROWS or math.prod(map(len, found.values())) > MOST_STATES:
        raise Unshowable(f"{flag} takes up to {MOST_STATES:,} combinations, in up to {MOST_ROWS:,} rows")
    return found
