"""One period: an outline's steps, linked to what follows them, and then solved from the last to the first."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dsopc.runtime.grids.decision import Decided, policy_distance
from dsopc.runtime.horizons.outline import Outline, Prepared
from dsopc.runtime.horizons.progress import report_progress
from dsopc.runtime.horizons.stages import SolvedStage, WholeStage
from dsopc.runtime.methods.discount import DISCOUNTING
from dsopc.runtime.methods.whole.step import GeneralStep
from dsopc.runtime.model.errors import ModelError, at_age
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import NEAREST
from dsopc.runtime.steps.contract import Limits, Outlook, Problem, Value
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.tilted_tails import keeps_tails

# What a saved solution recorded, in place of what was derived: from the outline, the age and the step's place.
Recall = Callable[[Outline, int | None, int, Outlook], Outlook]


class Period(NamedTuple):
    outline: Outline
    age: int | None
    steps: tuple[Prepared, ...]  # the outline's, and then the discounting
    outlooks: tuple[Outlook, ...]


class Linker:
    """Derives the limits and bounds of periods. Ages with equal steps and equal limits ahead share most of the work."""

    def __init__(self, recall: Recall | None = None) -> None:
        self.recall = recall
        self.known: dict[Any, Any] = {}

    def link(self, prepared: Prepared, ahead: Outlook) -> Outlook:
        (method, step), later = prepared, ahead.limits
        if method is DISCOUNTING:
            # Its factor may differ at every age, and changes no limit.
            tail = ahead.tail and step.tail(ahead.tail)
            return Outlook(Limits(later.lowest, later.highest, edge=later.edge), tail, step, ahead.risky)
        key = (
            step,
            later.lowest.tobytes(),
            later.highest is not None and later.highest.tobytes(),
            later.edge and later.edge.values.tobytes(),
        )
        if (found := self.known.get(key)) is None:
            limits = step.limits(later)
            foresight = method.foresight(step, limits, later) if method.foresight and keeps_tails(step) else None
            found = self.known[key] = limits, foresight
        limits, foresight = found
        tail = None if foresight is None or ahead.tail is None else foresight.tail(ahead.tail)
        return Outlook(limits, tail, foresight, step.nodes > 1 or ahead.risky, step.nodes)

    def __call__(self, outline: Outline, age: int | None, discount: float, ahead: Outlook) -> Period:
        count, outlooks = outline.age.rows.count, []
        if len(ahead.limits.lowest) != count:
            raise ModelError(f"the number of discrete states changes after age {age}; it must not", ("discrete",))
        steps = outline.steps
        steps += () if outline.last else (Prepared(DISCOUNTING, DISCOUNTING.prepare(count, discount)),)
        try:
            for index in range(len(steps) - 1, -1, -1):
                ahead = self.link(steps[index], ahead)
                ahead = self.recall(outline, age, index, ahead) if self.recall else ahead
                outlooks.append(ahead)
        except ModelError as error:
            raise at_age(error, age) from None
        return Period(outline, age, steps, tuple(outlooks[::-1]))


def typical_scale(periods: Sequence[Period]) -> float:
    """About one period's income. It is a power of 2, so that a small change in a parameter leaves the grid alone."""
    sizes = [
        max([step.size(outlook.limits) for (_, step), outlook in zip(period.steps, period.outlooks, strict=True)])
        for period in periods
    ]
    sizes = sorted(size for size in sizes if NEAREST < size < 1 / NEAREST)
    return 2.0 ** round(math.log2(sizes[len(sizes) // 2])) if sizes else 1.0


@dataclass(frozen=True, eq=False)
class SolvedPeriod:
    period: Period
    values: tuple[Any, ...]  # one for each step

    @property
    def age(self) -> int | None:
        return self.period.age

    @property
    def rows(self) -> Layout:
        return self.period.outline.age.rows

    @property
    def first(self) -> Any:
        return self.values[0]

    @property
    def decisions(self) -> list[Any]:
        return [self.values[index] for index in self.period.outline.deciding]

    @lazy
    def parameters(self) -> Mapping[str, Any]:
        return self.period.outline.age.calibration.at(self.age)

    @lazy
    def stages(self) -> dict[str, Any]:
        """Each is a `SolvedStage` or a `WholeStage`."""
        found, start, values = dict[str, Any](), self.period.outline.first, self.values
        for stage, draws, layouts, steps in self.period.outline.stages:
            first, end = values[start], start + len(steps)
            if isinstance(first.step, GeneralStep):
                found[stage.name] = WholeStage(stage, draws, layouts, first, values[end])
            else:
                choosing, decision = start + bool(draws.observed), None
                for index in self.period.outline.deciding:
                    decision = values[index] if start <= index < end else decision
                choice, deciding = (
                    (values[choosing], values[choosing + 1]) if draws.choices else (None, values[choosing])
                )
                found[stage.name] = SolvedStage(stage, draws, layouts, first, choice, deciding, decision, values[end])
            start = end
        return found

    def distance(self, other: "SolvedPeriod") -> float:
        """The largest relative difference between the policies of two solutions of this period."""
        measure = type(self.first).distance if isinstance(self.first.step, GeneralStep) else policy_distance
        return max(map(measure, self.decisions, other.decisions))


def guides(period: Period, later: SolvedPeriod | None) -> dict[int, Decided]:
    """For each decision, by its place, the same one a period later."""
    if later is not None and later.period.outline is period.outline:
        return {index: later.values[index] for index in period.outline.deciding}
    if later is None or len(later.period.outline.deciding) != len(period.outline.deciding):
        return {}
    found = {}
    for index, guide in zip(period.outline.deciding, later.decisions, strict=True):
        own, other = period.steps[index].step.setting, guide.step.setting
        if own.plan is other.plan and own.layout.count == other.layout.count:
            found[index] = guide
    return found


def solve_period(
    period: Period,
    successor: Value[Array],
    effort: Effort,
    later: SolvedPeriod | None = None,
    frozen: Mapping[int, Array] | None = None,
    tables: Mapping[int, Mapping[str, Array]] | None = None,
) -> SolvedPeriod:
    """Each step's method turns its successor's value into its own. A step with saved `tables` is restored instead."""
    values, guided = [], guides(period, later)
    try:
        for index in range(len(period.steps) - 1, -1, -1):
            (method, step), outlook = period.steps[index], period.outlooks[index]
            concave, grid = outlook.limits.concave and successor.concave, frozen.get(index) if frozen else None
            problem = Problem(step, outlook, successor, effort, concave, guided.get(index), grid)
            successor = method.restore(problem, tables[index]) if tables and method.restore else method.solve(problem)
            values.append(successor)
    except ModelError as error:
        raise at_age(error, period.age) from None
    report_progress(period.age)
    return SolvedPeriod(period, tuple(values[::-1]))
