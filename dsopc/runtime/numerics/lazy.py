"""Frozen records: work that is done on demand, and changed copies."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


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


def changed(record: Result, **changes: Any) -> Result:
    """`dataclasses.replace` in a fifth of the time. What was computed on demand is left behind."""
    copy, own = object.__new__(type(record)), vars(record)
    vars(copy).update({name: own[name] for name in record.__dataclass_fields__}, **changes)  # type: ignore[attr-defined]
    return copy
