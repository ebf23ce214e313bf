"""A solved model."""

import copy
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.selection import why_unbounded
from dsopc.runtime.horizons.stages import WholeStage
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.population.display import notebook_tools
from dsopc.runtime.population.dynamics import Dynamics
from dsopc.runtime.population.statistics import Stationary, population_of
from dsopc.runtime.population.target import find_target
from dsopc.runtime.results.bounds import Bounds
from dsopc.runtime.results.functions import (
    Continuation,
    Derivative,
    Domain,
    EulerErrors,
    StateFunction,
)
from dsopc.runtime.results.pickling import loader_of
from dsopc.runtime.results.storage import save_solution, write_solution
from dsopc.runtime.results.summary import (
    euler_errors_of,
    general_errors,
    policy_table,
    solution_html,
    summary_lines,
    why_method,
)
from dsopc.runtime.results.views import StageView
from dsopc.runtime.steps.tilted_tails import has_lower_bound


class Solution:
    """Policies and values by age. `age` is None for an infinite horizon."""

    def __init__(self, solved: SolvedHorizon, accuracy: float | None = None) -> None:
        self._solved, self._calibration = solved, solved.horizon.calibration
        self._blueprint = self._calibration.blueprint
        self._stage_names = [stage.name for stage in self._blueprint.stages]
        self._owners = {name: each.name for each in self._blueprint.stages for name in (*each.choices, *each.controls)}
        self.ages = self._blueprint.ages
        self.parameters = {
            name: value.copy() if value.ndim else float(value) for name, value in self._calibration.parameters.items()
        }
        self.accuracy = accuracy  # the relative error reached, where one was asked for
        self.iterations = solved.iterations

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle is a saved solution, and a way to reach the module that loads it."""
        file = io.BytesIO()
        write_solution(self._solved, self.accuracy, file)
        return loader_of(self._blueprint.namespace), (io.BytesIO(file.getvalue()),)

    def __copy__(self) -> "Solution":
        return Solution(self._solved, self.accuracy)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Solution":
        # What was solved is frozen, so copies can share it.
        return copy.copy(self)

    def _period(self, age: Any) -> SolvedPeriod:
        ages = self.ages
        if ages is None and age is not None:
            raise ModelError("the horizon is infinite, so there is no age to give")
        if ages is not None and not (isinstance(age, (int, float, np.number)) and age in ages):
            raise ModelError(f"give an age from {ages[0]} to {ages[-1]}, not {age!r}")
        return self._solved.periods[0 if ages is None else int(age) - ages[0]]

    def _stage(self, name: str, age: Any) -> StageView:
        if name not in self._stage_names:
            raise unknown("stage", name, self._stage_names)
        period = self._period(age)
        if name not in period.stages:
            raise ModelError(f"stage {name!r} is skipped at age {age}")
        return StageView(period.stages[name], period)

    def _owner(self, control: str, age: Any) -> StageView:
        if control not in self._owners:
            raise unknown("control", control, self._owners)
        return self._stage(self._owners[control], age)

    @property
    def controls(self) -> dict[str, str]:
        """Every continuous control and discrete choice, with its stage."""
        return dict(self._owners)

    def stages(self, age: Any = None) -> list[str]:
        """The stages that take place at an age."""
        return list(self._period(age).stages)

    def nodes(self, name: str, age: Any = None) -> Array:
        """The values of a discrete state, a shock or a choice; at the first age that has it, if none is given."""
        known: dict[str, Array] = {}
        for period in self._solved.periods if age is None else [self._period(age)]:
            for label, found in period.stages.items():
                fixed = {
                    shock: nodes.values
                    for shock, nodes in found.draws.shocks.items()
                    if shock not in found.stage.dependent
                }
                local = {**found.inner.axes, **fixed}
                known = {**local, **{f"{label}.{key}": value for key, value in local.items()}, **known}
            if name in known:
                return known[name].copy()
        if any(name in (each, f"{stage.name}.{each}") for stage in self._blueprint.stages for each in stage.dependent):
            raise ModelError(
                f"the distribution of {name!r} depends on states or decisions, so it has no nodes of its own"
            )
        raise unknown("discrete state, shock or choice", name, known)

    def policy(self, control: str, age: Any = None) -> Any:
        view = self._owner(control, age)
        return view.choice(control) if control in view.found.stage.choices else view.control(control)

    def probabilities(self, choice: str, age: Any = None) -> StateFunction:
        """The probability of each value of a discrete choice, along a last axis."""
        view = self._owner(choice, age)
        if choice not in view.found.stage.choices:
            raise ModelError(f"{choice!r} is a continuous control, and has no probabilities")
        return view.probabilities(choice)

    def value(self, stage: str, age: Any = None) -> StateFunction:
        """The value on arrival at a stage."""
        return self._stage(stage, age).value()

    def marginal_value(self, stage: str, age: Any = None) -> Derivative:
        return self._stage(stage, age).marginal_value()

    def continuation(self, stage: str, age: Any = None) -> Continuation:
        view = self._stage(stage, age)
        if view.found.stage.received and not view.found.stage.passed:
            raise ModelError(f"stage {stage!r} passes nothing on")
        return Continuation(
            lambda *args, **keywords: view.value(leaving=True)(*args, **keywords),
            view.marginal_value(leaving=True),
            lambda *args, **keywords: view.consumed(self._solved.horizon)(*args, **keywords),
        )

    def bounds(self, control: str, age: Any = None, **discrete: Any) -> Bounds:
        view, horizon = self._owner(control, age), self._solved.horizon
        found, degree = view.found, float(control in view.found.stage.scaled)
        if control in found.stage.choices:
            return Bounds(view.deciding(False), None, discrete, 0, "it is a discrete choice")
        if horizon.general:
            return Bounds(
                view.deciding(True), None, discrete, degree, horizon.reason or "the general method derives none"
            )
        outlook = found.decision.outlook
        bounded = found.inversion is not None and outlook.tail is not None and found.deciding is found.decision
        bounded = bounded and has_lower_bound(found.decision.step.setting)
        reason = why_unbounded(self._blueprint, found.stage, outlook)
        return Bounds(view.deciding(True), outlook if bounded else None, discrete, degree, reason)

    def target(self, state: str, **discrete: Any) -> float | None:
        """The state whose expected value a period later is itself, or None. With `normalize`, it is a ratio."""
        if self.ages is not None:
            raise ModelError("only an infinite horizon has a target")
        period = self._solved.periods[0]
        domain = Domain((), (), period.rows.axes, None, None, None)
        if (row := domain.rows(domain.arguments((), discrete))).ndim:
            raise ModelError("give one value for each discrete state")
        with np.errstate(all="ignore"):
            return find_target(period, state, row, self._solved.horizon.scale)

    @lazy
    def _population(self) -> tuple[Stationary, str]:
        """At the default grid, with its warning. Paths and Jacobians start from it."""
        return population_of(self._solved, None, None)

    @lazy
    def _dynamics(self) -> Dynamics:
        return Dynamics(self._population[0])

    @lazy
    def conditions(self) -> Mapping[str, Any]:
        """The patience conditions by name, where an infinite horizon has perfect-foresight bounds."""
        with np.errstate(all="ignore"):
            return dict(self._solved.horizon.conditions())

    def method(self, control: str, age: Any = None) -> tuple[str, str]:
        """The method that solved a control's stage, and why."""
        found, horizon = self._owner(control, age).found, self._solved.horizon
        if horizon.general:
            return horizon.options.method, horizon.reason or "it was asked for"
        if control in found.stage.choices:
            return "choice", "the values of the alternatives are compared"
        return found.decision.policy.method, why_method(found, horizon)

    def euler_errors(self, control: str, age: Any = None) -> EulerErrors:
        """The error that the first-order condition shows, a third and two thirds of the way between knots."""
        found = self._owner(control, age).found
        if control in found.stage.choices:
            raise ModelError(f"{control!r} is a discrete choice, and has no Euler equation")
        return general_errors(found, control) if isinstance(found, WholeStage) else euler_errors_of(found.decision)

    def save(self, path: Any) -> None:
        """Write a file that the module's `load_solution` reads."""
        save_solution(self._solved, self.accuracy, path)

    def to_pandas(self) -> Any:
        """Every continuous control at its knots, and with no continuous state every choice, as a tidy table."""
        return policy_table(self._solved.periods, self._solved.horizon.scale)

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self, self._solved))

    def _repr_html_(self) -> str:
        return solution_html(self, self._solved)

    def plot(self, path: Any = None, *, ages: Any = None, at: Mapping[str, Any] | None = None) -> Any:
        """A matplotlib figure of the policies, where agents are or else `at` some states. It needs dsopc."""
        return notebook_tools().plot_solution(self, path, ages, at)
