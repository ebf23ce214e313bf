"""A solved model as functions of one variable: each control, at an age, with the other variables held fixed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dsopc.report.crowd import Crowd

if TYPE_CHECKING:
    from dsopc.compiler import Compiled
    from dsopc.report.blocks import Inline
    from dsopc.runtime.model.blueprint import Blueprint, Stage

Age = int | None
Rule = Callable[[Any], np.ndarray]
T = TypeVar("T")

MOST_COMBINATIONS = 6
# A life of so many periods is shown at one more age. Its last tenth, and ages that few reach, are left out.
LONG_LIFE, LAST_SHARE, FEW_ALIVE = 30, 0.1, 0.2
# The quantiles at which further continuous states are held.
SLICES = (0.1, 0.5, 0.9)


class Unshowable(ValueError):
    """The ages or states that were asked for are not the model's."""


def spread(items: Sequence[T], count: int) -> list[T]:
    """Up to `count` of the items, evenly spaced, with both ends."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


def middle(items: Sequence[T]) -> T:
    return items[(len(items) - 1) // 2]


def product(axes: Mapping[str, Sequence[float]]) -> list[dict[str, float]]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def nearest_node(name: str, value: float, nodes: np.ndarray, age: Age) -> float:
    """A node may be typed as a table or a legend shows it, which is rounded."""
    node = float(nodes[np.abs(nodes - value).argmin()])
    if not np.isclose(node, value, 1e-9, 1e-9 * np.ptp(nodes)) and all(
        float(f"{node:.{digits}g}") != value for digits in range(3, 10) if not node.is_integer()
    ):
        shown = ", ".join(f"{each:.5g}" for each in nodes) if len(nodes) <= 12 else f"{nodes[0]:.5g} to {nodes[-1]:.5g}"
        when = "" if age is None else f" at age {age}"
        raise Unshowable(f"`{name}` has no value {value:g}{when}; the nearest of {shown} is {node:.5g}")
    return node


@dataclass(frozen=True)
class Case:
    """With `normalize`, that state is 1, so that levels are ratios too."""

    control: str
    state: str
    age: Age
    given: Mapping[str, float]
    labels: Mapping[str, str] = field(default_factory=dict)  # of the given states that are ratios

    def along(self, function: Callable[..., np.ndarray]) -> Rule:
        return lambda x: function(**{self.state: x}, **self.given) if self.state else np.array([function()] * len(x))

    def holding(self, states: Mapping[str, float]) -> Case:
        return replace(self, given={**self.given, **states})

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    @property
    def setting(self) -> str:
        return ", ".join(f"{self.label(name)} = {value + 0.0:.3g}" for name, value in self.given.items())

    def caption(self, aged: bool = True, given: bool = True) -> str:
        parts = [f"age {self.age}" if aged and self.age is not None else "", self.setting if given else ""]
        return ", ".join(filter(None, parts))


class Study:
    """`chosen` gives the ages to show, and `at` the values of some states, in place of those that agents have.

    Tables and plots need only the solution. What quotes the model's own equations needs `compiled` too.
    """

    def __init__(
        self,
        compiled: Compiled | None,
        solution: Any,
        chosen: Sequence[int] = (),
        at: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        self.compiled, self.solution, self.chosen, self.at = compiled, solution, chosen, at or {}
        self.model: Blueprint = solution._blueprint
        self.error: type[Exception] = self.model.namespace["ModelError"]
        self.warning: type[Warning] = self.model.namespace["AccuracyWarning"]
        stages = {stage.name: stage for stage in self.model.stages}
        # A stage that never takes place has no policy.
        self.stages: dict[str, Stage] = {
            control: stages[name] for control, name in solution.controls.items() if self.ages_of(name)
        }

    @property
    def general(self) -> bool:
        """Whether each stage was solved as a whole."""
        return self.solution._solved.horizon.general

    @property
    def continuous(self) -> list[str]:
        """The continuous controls, those with a utility of their own first."""
        found = [control for control, stage in self.stages.items() if control in stage.controls]
        return sorted(found, key=lambda control: self.stages[control].utility is None)

    def ages_of(self, stage: str) -> list[Any]:
        """The ages at which a stage takes place. That of an infinite horizon is None."""
        return [age for age in self.model.ages or [None] if stage in self.solution.stages(age)]

    def ages(self, control: str) -> list[Any]:
        return self.ages_of(self.stages[control].name)

    def shown_ages(self, control: str) -> list[Any]:
        ages = self.ages(control)
        if self.chosen:
            return [age for age in self.chosen if age in ages]
        life = self.model.ages
        if life is None:
            return ages
        # With little or no future, a policy says little, and its scale hides the others.
        early = [age for age in ages if age < life[-1] - int(LAST_SHARE * len(life))] or ages
        lived = [age for age in early if self.crowd.alive(self.stages[control], age) >= FEW_ALIVE] or early
        return spread(lived, 3 + (len(lived) >= LONG_LIFE))

    def shown_nodes(self, name: str, stage: Stage, age: Age) -> list[float]:
        """Of a discrete variable: those asked for, or else a few from the lowest to the highest that agents have."""
        nodes = np.unique(self.solution.nodes(name if name in self.model.discrete else f"{stage.name}.{name}", age))
        if name in self.at:
            return [nearest_node(name, value, nodes, age) for value in self.at[name]]
        if len(nodes) > 3 and name in self.model.discrete and len(held := self.crowd.values(stage, name, age)):
            nodes = np.unique(held) if np.ptp(held) or age is not None else nodes
        return spread(nodes.tolist(), 3)

    def combinations(self, names: Iterable[str], stage: Stage, age: Age) -> list[dict[str, float]]:
        return self.thinned(product({name: self.shown_nodes(name, stage, age) for name in names}))

    def thinned(self, items: list[T]) -> list[T]:
        """Few enough to read, unless some were asked for."""
        asked = self.at.keys() - map(self.axis, self.stages)
        return items if asked or len(self.at) > 1 else spread(items, MOST_COMBINATIONS)

    def cases_at(self, control: str, age: Age) -> list[Case]:
        stage, axis, slices = self.stages[control], self.axis(control), self.slices(control, age)
        rows = self.combinations([name for name in (*self.model.discrete, *stage.observes) if name != axis], stage, age)
        labels = {name: self.label(name) for name in slices[0] if self.scales(name)}
        return self.thinned([Case(control, axis, age, given | fixed, labels) for given in rows for fixed in slices])

    def discrete_nodes(self, control: str) -> dict[str, np.ndarray]:
        """The values of each discrete variable on which a decision depends."""
        stage, age = self.stages[control], self.ages(control)[0]
        return {
            name: np.unique(self.solution.nodes(f"{stage.name}.{name}", age))
            for name in (*stage.observes, *self.model.discrete)
        }

    def axis(self, control: str) -> str:
        """The variable along which a policy is shown: the first state, or else the discrete one with most values."""
        stage = self.stages[control]
        if stage.received:
            return next(name for name in stage.states if name in stage.received)
        nodes = self.discrete_nodes(control)
        return max(nodes, key=lambda name: len(nodes[name]) + (name in stage.observes), default="")

    def slices(self, control: str, age: Age) -> list[dict[str, float]]:
        """Values of the other continuous states: those asked for, or low, middle and high ones at that age."""
        others = [name for name in self.stages[control].received if name != self.axis(control)]
        samples = {name: self.sample(control, name, age) for name in others if name not in self.at}
        quantiles = {name: np.quantile(each if len(each) else [1.0], SLICES) for name, each in samples.items()}
        usual = [{name: float(f"{each[at]:.2g}") for name, each in quantiles.items()} for at in range(len(SLICES))]
        asked = product({name: self.at[name] for name in others if name in self.at})
        found = [{name: (own | each)[name] for name in others} for own in asked for each in usual]
        return list({tuple(each.values()): each for each in found}.values())

    @cached_property
    def crowd(self) -> Crowd:
        return Crowd(self.solution, list({stage.name: stage for stage in self.stages.values()}.values()))

    def sample(self, control: str, state: str, age: Age = None) -> np.ndarray:
        """Where agents have one state of a control's stage, as the solver sees it: at one age, or at any."""
        return self.crowd.values(self.stages[control], state, age)

    def typical(self, control: str, age: Age) -> Case:
        """The case in the middle of the discrete values, and of any other continuous states."""
        case = middle(self.cases_at(control, age))
        return case.holding(middle(self.slices(control, age)))

    def cases(self, control: str) -> list[Case]:
        return [case for age in self.shown_ages(control) for case in self.cases_at(control, age)]

    def policy(self, case: Case) -> Rule:
        return case.along(self.solution.policy(case.control, case.age))

    def bounds(self, case: Case) -> Any:
        fixed = {name: value for name, value in case.given.items() if name not in self.stages[case.control].received}
        return self.solution.bounds(case.control, case.age, **fixed)

    def lowest(self, case: Case) -> float:
        """Where the stage has a discrete choice, the lowest state that any alternative allows."""
        return float(np.min(self.bounds(case).lowest))

    def why_unbounded(self, case: Case) -> str:
        """Why a policy has no perfect-foresight bounds, or an empty string."""
        try:
            self.bounds(case).mpc_min  # noqa: B018
        except self.error as error:
            return str(error).replace("this policy has", "there are")
        return ""

    def scales(self, name: str) -> bool:
        return any(name in stage.scaled for stage in self.model.stages)

    def symbol(self, name: str) -> Inline:
        """A name in a table's header. It is mathematics in a document that has the model's equations."""
        if self.compiled is None:
            return name
        from dsopc.spec.functions import symbol

        return symbol(name)

    def label(self, name: str) -> str:
        """A variable's name, as a ratio where the model is normalised."""
        return f"{name} / {self.model.normalize}" if self.scales(name) else name
