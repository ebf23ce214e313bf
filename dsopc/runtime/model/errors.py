"""The error and the warning that a module raises, and checks of single arguments."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np


class ModelError(ValueError):
    """Bad parameters or options, a model with no solution, or a failure to converge.

    `place` is the path of the key at fault in the model file, such as ("stages", "income", "shocks", "theta").
    It is `final` if no other method could mend it.
    """

    def __init__(self, message: str, place: tuple[str, ...] = (), final: bool = False) -> None:
        super().__init__(message)
        self.place, self.final = place, final


class Unresolved(Exception):
    """Backward induction stopped at an error that refinement left, since another method is waiting."""

    def __init__(self, error: float, stage: str, age: int | None) -> None:
        super().__init__(error, stage, age)
        self.error = error


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or than is usual."""


def stage_error(stage: str, age: float | None, cause: str, *key: str) -> ModelError:
    when = "" if age is None else f" at age {age:g}"
    return ModelError(f"stage {stage!r}{when}: {cause}", ("stages", stage, *key))


def at_age(error: ModelError, age: int | None) -> ModelError:
    """A stage's error with its true age. Ages with equal equations share a step, which knows only one of them."""
    head, _, cause = str(error).partition(": ")
    if len(error.place) < 2 or not head.startswith(f"stage {error.place[1]!r} at age"):
        return error
    return stage_error(error.place[1], age, cause, *error.place[2:])


def unknown(kind: str, name: object, known: Iterable[str]) -> ModelError:
    """The error for a name that is not one of `known`."""
    import difflib

    known = list(known)
    near = difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {near[0]!r}?" if near else "choose from: " + (", ".join(known) or "(there are none)")
    return ModelError(f"unknown {kind} {name!r}; {hint}")


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int, if it is one within the limits."""
    real = isinstance(value, (int, float, np.integer, np.floating)) and not isinstance(value, bool)
    if not (real and low <= value <= high and value == int(value)):
        shown = f"{value:g}" if real else repr(value)
        raise ModelError(f"{name} must be a whole number from {low:,} to the limit of {high:,}, not {shown}")
    return int(value)


def finite_number(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> float:
    if not (math.isfinite(value) and low <= value <= high):
        allowed = (
            f"from {low:g} to {high:g}" if high < math.inf else f"at least {low:g}" if low > -math.inf else "finite"
        )
        raise ModelError(f"{name} is {value:g}, but must be {allowed}")
    return float(value)
