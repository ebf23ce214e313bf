"""A solved model as functions of one variable: each control, at an age, with the other variables held fixed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dsopc.compiler import Compiled
from dsopc.spec.functions import symbol
from dsopc.spec.model import Stage

Age = int | None
Rule = Callable[[Any], np.ndarray]
T = TypeVar("T")

MOST_COMBINATIONS = 6
AGENTS, PERIODS = 300, 80
# The quantiles at which further continuous states are held.
SLICES = (0.1, 0.5, 0.9)


def spread(items: Sequence[T], count: int) -> list[T]:
    """Up to `count` of the items, evenly spaced, with both ends."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


def middle(items: Sequence[T]) -> T:
    return items[(len(items) - 1) // 2]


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
    """`chosen` gives the ages to show, in place of a few from across life."""

    def __init__(self, compiled: Compiled, solution: Any, chosen: Sequence[int] = ()) -> None:
        self.compiled, self.model, self.solution, self.chosen = compiled, compiled.model, solution, chosen
        self.error: type[Exception] = compiled.module.ModelError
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
        # With no future, the last age's policy says little.
        ends_life = self.model.ages is not None and len(ages) > 1 and ages[-1] == self.model.ages[-1]
        return spread(ages[:-1] if ends_life else ages, 3)

    def combinations(self, names: Mapping[str, str], age: Age) -> list[dict[str, float]]:
        """A few values of some discrete variables, from lowest to highest. Each name maps to that of its nodes."""
        nodes = {name: np.unique(self.solution.nodes(label, age)).tolist() for name, label in names.items()}
        axes = {name: spread(values, 3) for name, values in nodes.items()}
        every = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
        return spread(every, MOST_COMBINATIONS)

    def cases_at(self, control: str, age: Age) -> list[Case]:
        stage = self.stages[control]
        names = {name: name for name in self.model.discrete} | {name: f"{stage.name}.{name}" for name in stage.observes}
        axis, slices = self.axis(control), self.slices(control, age)
        rows = self.combinations({name: label for name, label in names.items() if name != axis}, age)
        labels = {name: self.label(name) for name in slices[0] if self.scales(name)}
        cases = [Case(control, axis, age, given | fixed, labels) for given in rows for fixed in slices]
        return spread(cases, MOST_COMBINATIONS)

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
        """Low, middle and high values of the other continuous states, among agents of that age."""
        others = [name for name in self.stages[control].received if name != self.axis(control)]
        quantiles = {name: np.quantile(self.sample(control, name, age), SLICES) for name in others}
        found = [{name: float(f"{each[at]:.2g}") for name, each in quantiles.items()} for at in range(len(SLICES))]
        return [each for at, each in enumerate(found) if each not in found[:at]]

    @cached_property
    def panel(self) -> Any:
        """Some simulated agents, or None if the file's initial states are not feasible at these parameters."""
        names = [
            f"{stage.name}.{name}"
            for stage in self.stages.values()
            for name in (*stage.received, self.model.normalize)
            if name
        ]
        try:
            return self.compiled.module.simulate(
                self.solution, AGENTS, 0, periods=len(self.model.ages or range(PERIODS)), keep=names
            )
        except self.error:
            return None

    def sample(self, control: str, state: str, age: Age = None) -> np.ndarray:
        """Where agents have one state of a control's stage, as the solver sees it: at one age, or at any."""
        stage, unit = self.stages[control].name, self.model.normalize
        if self.panel is None:
            return np.zeros(0) if state == self.axis(control) else np.ones(1)
        with np.errstate(all="ignore"):
            found = self.panel[f"{stage}.{state}"] / (self.panel[f"{stage}.{unit}"] if self.scales(state) else 1)
        found = found if age is None else found[list(self.panel.ages).index(age)]
        return found[np.isfinite(found)]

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
        return any(symbol(name) in each.statement.scaled for each in self.compiled.derivation.stages)

    def label(self, name: str) -> str:
        """A variable's name, as a ratio where the model is normalised."""
        return f"{name} / {self.model.normalize}" if self.scales(name) else name
