"""Frozen records: work that is done on demand, and changed copies."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, TypeVar

import numpy as np

Result = TypeVar("Result")
# A function keeps so many results, of arrays up to this size. With larger ones, arithmetic outweighs what is saved.
KEPT_RESULTS, LARGEST_KEPT = 6, 20_000


class lazy(Generic[Result]):
    """An attribute of a frozen record that is computed when first read, and stored in one assignment.

    Two threads may both compute it, and get equal results. `cached_property` would lock, on Python 3.11, and two such
    attributes that read each other could then deadlock.
    """

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self.compute, self.name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, record: Any, owner: Any = None) -> Result:
        if record is None:
            return self  # type: ignore[return-value]
        return vars(record).setdefault(self.name, self.compute(record))


def kept(function: Callable[..., Result]) -> Callable[..., Result]:
    """Keeps its results, for when its arguments are the same objects again. They must be frozen, or read-only.

    A float, or bytes, need only be equal.
    """
    known: dict[tuple[Any, ...], tuple[Result, Any]] = {}

    @wraps(function)
    def recall(*arguments: Any) -> Result:
        key = tuple([(each,) if type(each) in (float, bytes) else id(each) for each in arguments])
        if (found := known.get(key)) is not None:
            return found[0]
        result, arrays = function(*arguments), [each for each in arguments if type(each) is np.ndarray]
        if not (arrays and (any(each.flags.writeable for each in arrays) or np.broadcast(*arrays).size > LARGEST_KEPT)):
            for oldest in list(known)[: 1 - KEPT_RESULTS]:
                known.pop(oldest, None)
            # Holding the arguments keeps their ids from being reused.
            known[key] = result, arguments
        return result

    return recall


def changed(record: Result, **changes: Any) -> Result:
    """`dataclasses.replace` in a fifth of the time. What was computed on demand is left behind."""
    copy, own, fields = object.__new__(type(record)), vars(record), record.__dataclass_fields__  # type: ignore[attr-defined]
    vars(copy).update(own if len(own) == len(fields) else {name: own[name] for name in fields}, **changes)
    return copy
