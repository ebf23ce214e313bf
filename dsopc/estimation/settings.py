"""What a caller may ask for, checked before any work starts. A bad setting must not pass for a bad trial value."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from numbers import Integral
from typing import TYPE_CHECKING, Any

from dsopc.estimation.names import not_one_of

if TYPE_CHECKING:
    from dsopc.spec.model import Model

OPTIMIZERS = ("nelder-mead", "powell", "l-bfgs-b", "differential-evolution")
MOST_STARTS = 1_000
MOST_EVALUATIONS = 10_000_000
MOST_RUNS = 1_000_000  # of a bootstrap or a sweep
MOST_MOMENTS = 2_000
PERIODS = 200  # simulated on an infinite horizon, unless the file says


class SettingError(ValueError):
    """An argument of `estimate` or `sweep` cannot be used. It has no place in a file."""


def count(name: str, value: Any, lowest: int, highest: int) -> int:
    if not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise SettingError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}")
    return int(value)


def check_names(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise SettingError("; ".join(filter(None, not_one_of(kind, str(name), known))))


def simulated_ages(model: Model) -> range:
    return model.ages or range(model.simulation.periods or PERIODS)


def words(text: str) -> list[str]:
    """The parts between commas, but for commas within brackets."""
    parts = [""]
    for piece in re.split("(,)", text):
        if piece == "," and parts[-1].count("(") <= parts[-1].count(")"):
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]


def several(given: Any) -> tuple[Any, ...]:
    """From nothing, one value, several, or text with commas as on the command line."""
    if isinstance(given, str):
        return tuple(words(given))
    if hasattr(given, "__array__"):
        return tuple(given.__array__().ravel().tolist())
    return () if given is None else tuple(given) if isinstance(given, Iterable) else (given,)


def read_measure(text: str) -> float | str | None:
    if text in ("mean", "median", "sd", "variance"):
        return {"mean": None, "median": 0.5}.get(text, text)
    with suppress(ValueError, KeyError):
        if 0 < (quantile := float(str(text)[1:] + {"q": "", "p": "e-2"}[str(text)[:1]])) < 1:
            return quantile
    raise SettingError(
        f"a statistic is `mean`, `median`, `sd`, `variance`, a quantile such as `q0.9` or a percentile such as `p99`, "
        f"not `{text}`"
    )


def either(keywords: dict[str, Any]) -> Any:
    """The value of a setting that has two keywords."""
    if len(given := [each for each in keywords.values() if each is not None]) > 1:
        raise SettingError(f"{' and '.join(keywords)} are two names for one setting; give only one")
    return given[0] if given else None
