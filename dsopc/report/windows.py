"""The states worth showing. They come from where simulated agents go, so they suit a model in any unit."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from dsopc.report.study import Age, Case, Study, nearest_node, spread
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE

# The quantiles between which "most agents" are.
MOST = (0.05, 0.95)
# If agents take up less than this share of a window, a table gives them columns of their own.
NARROW = 0.3
# A window that would start at a pole, beyond the solver's range, starts this share of its width later.
BESIDE_POLE = 0.03


class Window(NamedTuple):
    left: float
    right: float
    nodes: tuple[float, ...] = ()  # all its values, if the variable is discrete
    busy: tuple[float, ...] = ()  # the ends of the range in which most agents are, if that is known
    by_age: Mapping[int, Window] = MappingProxyType({})  # narrower ones, each around the agents of one age
    asked: tuple[float, ...] = ()  # the values that a table must show
    inner: Window | None = None  # around the agents, where this one was widened beyond them
    median: float = math.nan  # of the agents

    def at(self, age: Age) -> Window:
        return self if age is None else self.by_age.get(age, self)

    def line(self, count: int) -> np.ndarray:
        return np.array(self.nodes) if self.nodes else np.linspace(self.left, self.right, count)

    def columns(self) -> list[float]:
        """A table's states. Where wealth is skewed, most agents may be below the first round number."""
        found, median = self.ticks(), float(f"{self.median:.2g}")
        return [median, *found] if found and self.left < median < found[0] and not self.asked else found

    def ticks(self, most: int = 8) -> list[float]:
        """Round numbers inside, without the left end, which may be a limit."""
        if self.asked:
            return list(self.asked)
        if self.nodes:
            return spread(self.nodes, most + 3)
        width = self.right - self.left
        if (inner := self.inner) and inner.right - inner.left < NARROW * width:
            near = [each for each in inner.ticks(most // 2 + 1) if each <= self.right]
            return sorted({*near, *[each for each in Window(*self[:2]).ticks(most // 2 + 1) if each > inner.right]})
        unit = 10.0 ** math.floor(math.log10(width / most))
        step = next(size * unit for size in (1, 2, 2.5, 5, 10) if width / (size * unit) <= most)
        first, last = math.floor(self.left / step + 1e-6) + 1, math.floor(self.right / step + 1e-9)
        return [float(f"{count * step:.12g}") for count in range(first, last + 1)]


def around(sample: np.ndarray, lowest: float, size: float, close: bool = False) -> Window:
    """`size` stands in for the sample's own, where agents all sit at one point. `close` leaves narrow margins."""
    low, high = np.quantile(sample, [0.01, 0.99]) if len(sample) else [lowest if np.isfinite(lowest) else 0.0] * 2
    width = max(high - low, abs(high))
    width = width if width > 1e-6 * size else size
    if close and high - low > width / 20:
        margin = max(high - low, width / 2) / 4
        left = lowest if low - 2 * margin <= lowest <= high else low - margin
        return Window(float(left), float(high + margin))
    left = lowest if low - 3 * width <= lowest <= high else low - width / 2
    return Window(float(left), float(high + max(high - left, width) / 2))


def is_extrapolated(study: Study, case: Case, state: float) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", study.warning)
        study.policy(case)(np.array([state]))
    return any(each.category is study.warning for each in caught)


def first_change(study: Study, case: Case, window: Window) -> float:
    """The distance at which a policy that starts at a corner leaves it, or NaN."""
    distances = (window.right - window.left) * np.geomspace(1e-2, 1e3, 100)
    with warnings.catch_warnings():
        # This only looks for a range, so it may look beyond the solver's.
        warnings.simplefilter("ignore", study.warning)
        values = study.policy(case)(window.left + distances)
    distances, values = distances[np.isfinite(values)], values[np.isfinite(values)]
    changed = ~np.isclose(values, values[:1], rtol=1e-9, atol=0)
    return float(distances[changed.argmax()]) if changed.any() and not changed[1] else np.nan


def fitted(study: Study, cases: list[Case], window: Window) -> Window:
    """Widened to show policies leave their corners, and cut where none of them exists."""
    changes = [each for case in cases if np.isfinite(each := first_change(study, case, window))]
    right = max(window.right, window.left + 2 * float(np.median(changes))) if changes else window.right
    states = np.linspace(window.left, right, 201)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", study.warning)
        feasible = states[np.any([np.isfinite(study.policy(case)(states)) for case in cases], 0)]
    return Window(window.left, float(feasible[-1]) if len(feasible) > 1 else right)


def busy_range(study: Study, control: str, age: Age) -> tuple[float, ...]:
    sample = study.crowd.values(study.stages[control], study.axis(control), age, settled=True)
    return tuple(np.quantile(sample, MOST, method="nearest").tolist()) if len(sample) else ()


def at_one_age(study: Study, control: str, age: Age, size: float) -> Window:
    state, cases = study.axis(control), study.cases_at(control, age)
    sample, lowest = study.sample(control, state, age), min(map(study.lowest, cases))
    if lowest == -np.inf and study.general and len(sample) and study.sample(control, state).min() > -NEGLIGIBLE * size:
        # Its limit depends on other states or controls. Agents never go below 0, so neither does the window.
        lowest = 0.0
    inner = around(sample, lowest, size, close=age is not None)
    if study.general and is_extrapolated(study, cases[0], inner.left):
        inner = inner._replace(left=inner.left + BESIDE_POLE * (inner.right - inner.left))
    found = fitted(study, cases, inner)._replace(inner=inner)
    if asked := tuple(study.at.get(state, ())):
        ends = (min(asked), max(asked)) if len(set(asked)) > 1 else (min(found.left, *asked), max(found.right, *asked))
        found = Window(*ends, asked=asked)
    # At a limit of 0, agents may miss it by rounding.
    median = float(np.median(sample)) if len(sample) else 0.0
    median = median if abs(median) > NEGLIGIBLE * size else math.nan
    return found._replace(busy=busy_range(study, control, age), median=median)


def joined(windows: Mapping[Age, Window]) -> Window:
    """The window that holds those of every age."""
    if None in windows:
        return windows[None]
    left, right = min(each.left for each in windows.values()), max(each.right for each in windows.values())
    by_age = {age: each for age, each in windows.items() if age is not None}
    first = next(iter(windows.values()))
    return Window(left, right, by_age=by_age, asked=first.asked, inner=first.inner)


def choose_windows(study: Study) -> dict[str, Window]:
    """A window for each control."""
    controls = [control for control, stage in study.stages.items() if stage.received]
    samples = [study.sample(control, study.axis(control)) for control in controls]
    size = max((float(np.abs(sample).mean()) for sample in samples if len(sample)), default=0.0) or 1.0
    found = {
        control: {
            age: at_one_age(study, control, age, size) for age in study.shown_ages(control) or study.ages(control)[:1]
        }
        for control in controls
    }
    # A continuous policy jumps where a discrete choice switches, so it is shown as far out as that is.
    choices = [own for control, own in found.items() if control not in study.continuous]
    for own in found.values():
        for age, window in own.items():
            reach = [each[age].right for each in choices if age in each and not window.asked]
            own[age] = window._replace(right=max([window.right, *reach]))
    return {
        control: joined(found[control]) if control in found else over_nodes(study, control) for control in study.stages
    }


def over_nodes(study: Study, control: str) -> Window:
    state = study.axis(control)
    nodes = study.discrete_nodes(control).get(state, np.zeros(1))
    asked = tuple(nearest_node(state, value, nodes, None) for value in study.at.get(state, ()))
    whole = Window(float(nodes[0]), float(nodes[-1]), tuple(nodes.tolist()), asked=asked)
    own = {age: whole._replace(busy=busy_range(study, control, age)) for age in study.shown_ages(control)}
    return own[None] if None in own else whole._replace(by_age=own)
