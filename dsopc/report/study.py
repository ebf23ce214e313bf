"""A solved model as functions of one state: each control, at an age, with the discrete variables held fixed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from dsopc.compiler import Compiled
from dsopc.spec.model import Stage

Age = int | None
Rule = Callable[[Any], np.ndarray]
T = TypeVar("T")

MOST_COMBINATIONS = 6


def spread(items: Sequence[T], count: int) -> list[T]:
    """Up to `count` of the items, evenly spaced, with both ends."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)]


@dataclass(frozen=True)
class Case:
    """With `normalize`, that state is 1, so that levels are ratios too."""

    control: str
    state: str
    age: Age
    given: Mapping[str, float]

    def along(self, function: Callable[..., np.ndarray]) -> Rule:
        return lambda x: function(**{self.state: x}, **self.given)

    @property
    def setting(self) -> str:
        return ", ".join(f"{name} = {value + 0.0:.3g}" for name, value in self.given.items())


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
    def continuous(self) -> list[str]:
        """The continuous controls, those with a utility of their own first."""
        found = [control for control, stage in self.stages.items() if control == stage.control]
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
        return [Case(control, stage.state, age, given) for given in self.combinations(names, age)]

    def typical(self, control: str, age: Age) -> Case:
        """The case in the middle of the discrete values."""
        cases = self.cases_at(control, age)
        return cases[(len(cases) - 1) // 2]

    def cases(self, control: str) -> list[Case]:
        return [case for age in self.shown_ages(control) for case in self.cases_at(control, age)]

    def policy(self, case: Case) -> Rule:
        return case.along(self.solution.policy(case.control, case.age))

    def bounds(self, case: Case) -> Any:
        return self.solution.bounds(case.control, case.age, **case.given)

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

    def label(self, name: str, scales: bool = True) -> str:
        """A variable's name, as a ratio where the model is normalised."""
        return f"{name} / {self.model.normalize}" if self.model.normalize and scales else name

    def control_label(self, control: str) -> str:
        scaled = any(each.control_scales and each.stage.control == control for each in self.compiled.derivation.stages)
        return self.label(control, scaled)
