"""Joining a solved period to another successor than the one that it was solved before."""

from collections.abc import Sequence
from typing import Any, NoReturn

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.solved import StandIn


class UnexpectedFold(ModelError):
    """An infinite horizon that was taken for concave, and so carries no values, turns out to need them."""


def no_values(*_: Any, **__: Any) -> NoReturn:
    raise UnexpectedFold("the value is not concave")


def followed_by(values: Sequence[Any], successor: Any) -> tuple[Any, ...]:
    """The same policies, with each step's value leading to the next and the last to `successor`."""
    joined = [successor]
    for value in reversed(values):
        joined.append(changed(value, successor=joined[-1]))
    return tuple(joined[:0:-1])


def dead_end(value: Decided) -> StandIn:
    return StandIn(value.successor.outlook, no_values, no_values)


def detached(value: Decided, valued: bool) -> Any:
    """A decision's value that no longer holds on to the periods after it. Without `valued`, it has only derivatives."""
    if not valued:
        return changed(value, successor=dead_end(value))
    valuation = value.valuation
    return StandIn(value.outlook, value.policy.marginal, lambda: valuation, value.concave, value.rough, value.kinks())


def start_of(period: SolvedPeriod, valued: bool) -> Any:
    """Likewise the value at the start of a period, so that an iteration's memory does not grow."""
    index = period.period.outline.deciding[0]
    decision = detached(period.values[index], valued)
    return followed_by(period.values[:index], decision)[0] if index else decision


def looped(period: SolvedPeriod) -> SolvedPeriod:
    """A concave period that follows itself, as far as derivatives go."""
    return SolvedPeriod(period.period, followed_by(period.values, start_of(period, False)))


def closed_tables(period: SolvedPeriod) -> SolvedPeriod:
    """A period of whole stages that follows itself. Its tables are known, so a few turns serve every question."""
    values, first = period.values, period.first
    successor: Any = StandIn(first.outlook, no_values, lambda: first.valuation, False)
    for _ in range(3):
        values = followed_by(values, successor)
        successor = values[0]
    return SolvedPeriod(period.period, values)
