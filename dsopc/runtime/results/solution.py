"""A solved model."""

import copy
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.period import SolvedPeriod, SolvedStage
from dsopc.runtime.horizons.solving import why_unbounded
from dsopc.runtime.model.errors import ModelError, unknown
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.population.target import find_target
from dsopc.runtime.results.bounds import Bounds
from dsopc.runtime.results.functions import (
    ChoiceDependent,
    Continuation,
    Domain,
    EulerErrors,
    PolicyFunction,
    StateFunction,
)
from dsopc.runtime.results.pickling import loader_of
from dsopc.runtime.results.storage import save_solution, write_solution
from dsopc.runtime.results.summary import euler_errors_of, policy_table, summary_lines, why_method


class Solution:
    """Policies and values by age. `age` is None for an infinite horizon."""

    def __init__(self, solved: SolvedHorizon, accuracy: float | None = None) -> None:
        self._solved, self._calibration = solved, solved.horizon.calibration
        self._blueprint = self._calibration.blueprint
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

    def _stage(self, name: str, age: Any) -> SolvedStage:
        if all(stage.name != name for stage in self._blueprint.stages):
            raise unknown("stage", name, [stage.name for stage in self._blueprint.stages])
        period = self._period(age)
        if name not in period.stages:
            raise ModelError(f"stage {name!r} is skipped at age {age}")
        return period.stages[name]

    def _owner(self, control: str, age: Any) -> SolvedStage:
        controls = self.controls
        if control not in controls:
            raise unknown("control", control, controls)
        return self._stage(controls[control], age)

    def _domain(self, found: SolvedStage, value: Any, axes: Any, state: str | None = None) -> Domain:
        order = found.stage.states if state is None else (state,)
        return Domain(state or found.stage.state, order, axes, self._blueprint.normalize, *value.outlook.limits[:2])

    def _before_choice(self, found: SolvedStage) -> Domain:
        axes = {name: nodes for name, nodes in found.inner.axes.items() if name not in found.stage.choices}
        return self._domain(found, found.choice, axes)

    def _degree(self, age: Any) -> float:
        degree = self._blueprint.degree
        return 0.0 if degree is None else float(self._calibration.call(degree, self._period(age).parameters))

    @property
    def controls(self) -> dict[str, str]:
        """Every continuous control and discrete choice, with its stage."""
        return {
            name: stage.name for stage in self._blueprint.stages for name in (*stage.choices, stage.control) if name
        }

    def stages(self, age: Any = None) -> list[str]:
        """The stages that take place at an age."""
        return list(self._period(age).stages)

    def nodes(self, name: str, age: Any = None) -> Array:
        """The values of a discrete state, a shock or a choice; at the first age that has it, if none is given."""
        known: dict[str, Array] = {}
        for period in self._solved.periods if age is None else [self._period(age)]:
            for label, found in period.stages.items():
                local = {**found.inner.axes, **{shock: nodes.values for shock, nodes in found.draws.shocks.items()}}
                known = {**local, **{f"{label}.{key}": value for key, value in local.items()}, **known}
            if name in known:
                return known[name].copy()
        raise unknown("discrete state, shock or choice", name, known)

    def policy(self, control: str, age: Any = None) -> Any:
        found = self._owner(control, age)
        choice, degree = found.choice, float(found.stage.control_scales)

        if control in found.stage.choices:
            return PolicyFunction(
                self._before_choice(found), lambda x, rows: (choice.step.options[choice.best(x, rows)], 0.0), 0
            )
        given = PolicyFunction(self._domain(found, found.deciding, found.inner.axes), found.control, degree)
        if choice is None:
            return given

        def at_best(x: Array, rows: Array) -> tuple[Array, Array]:
            chosen = rows[:, None] * len(choice.step.options) + choice.best(x, rows)
            control, slope = found.control(x.reshape(-1, 1), chosen.ravel())
            return control.reshape(x.shape), filled(slope, control.shape).reshape(x.shape)

        return ChoiceDependent(
            next(iter(found.stage.choices)), given, PolicyFunction(self._before_choice(found), at_best, degree)
        )

    def probabilities(self, choice: str, age: Any = None) -> StateFunction:
        """The probability of each value of a discrete choice, along a last axis."""
        found = self._owner(choice, age)
        if choice not in found.stage.choices:
            raise ModelError(f"{choice!r} is a continuous control, and has no probabilities")
        return StateFunction(self._before_choice(found), found.choice.probabilities)

    def _value(self, domain: Domain, value: Any, age: Any) -> StateFunction:
        with np.errstate(all="ignore"):
            at, level = value.valuation
        return StateFunction(domain, lambda x, rows: at(x, rows=rows), self._degree(age), level.logs)

    def _marginal(self, domain: Domain, value: Any, age: Any) -> StateFunction:
        return StateFunction(domain, lambda x, rows: value.marginal(x, rows=rows)[0], self._degree(age) - 1)

    def value(self, stage: str, age: Any = None) -> StateFunction:
        """The value on arrival at a stage."""
        found = self._stage(stage, age)
        return self._value(self._domain(found, found.arrival, self._period(age).rows.axes), found.arrival, age)

    def marginal_value(self, stage: str, age: Any = None) -> StateFunction:
        found = self._stage(stage, age)
        return self._marginal(self._domain(found, found.arrival, self._period(age).rows.axes), found.arrival, age)

    def continuation(self, stage: str, age: Any = None) -> Continuation:
        found = self._stage(stage, age)
        if found.stage.outgoing is None:
            raise ModelError(f"stage {stage!r} passes nothing on")
        ahead, inversion = found.continuation, found.inversion
        domain = self._domain(found, ahead, self._period(age).rows.axes, found.stage.outgoing)

        def consumed(x: Array, rows: Array) -> Array:
            marginal, equations = found.decision.successor.marginal(x, rows=rows)[0], inversion.step.at(rows)
            decision = inversion.consumed(x, marginal, self._solved.horizon.scale, rows)
            if equations.control is None:
                return decision
            return equations.control(equations.origin(x, decision), decision, 0.0)[0]

        def control(*args: Any, **keywords: Any) -> Array:
            if inversion is None or not found.stage.decides_outgoing:
                raise ModelError(f"in stage {stage!r} the outgoing state does not determine a control")
            own = domain._replace(axes=found.inner.axes, lowest=inversion.least)
            return StateFunction(own, consumed, float(found.stage.control_scales))(*args, **keywords)

        def value(*args: Any, **keywords: Any) -> Array:
            return self._value(domain, ahead, age)(*args, **keywords)

        return Continuation(value, self._marginal(domain, ahead, age), control)

    def bounds(self, control: str, age: Any = None, **discrete: Any) -> Bounds:
        found = self._owner(control, age)
        if control in found.stage.choices:
            return Bounds(self._before_choice(found), None, discrete, 0, "it is a discrete choice")
        outlook, domain = found.decision.outlook, self._domain(found, found.deciding, found.inner.axes)
        bounded = found.inversion is not None and outlook.tail is not None and found.deciding is found.decision
        reason = why_unbounded(self._blueprint, found.stage, outlook)
        return Bounds(domain, outlook if bounded else None, discrete, float(found.stage.control_scales), reason)

    def target(self, state: str, **discrete: Any) -> float | None:
        """The state whose expected value a period later is itself, or None. With `normalize`, it is a ratio."""
        if self.ages is not None:
            raise ModelError("only an infinite horizon has a target")
        period = self._solved.periods[0]
        domain = Domain(state, (), period.rows.axes, None, None, None)
        if (row := domain.rows(domain.arguments((), discrete))).ndim:
            raise ModelError("give one value for each discrete state")
        with np.errstate(all="ignore"):
            return find_target(period, state, row, self._solved.horizon.scale)

    @lazy
    def conditions(self) -> Mapping[str, Any]:
        """The patience conditions by name, where an infinite horizon has perfect-foresight bounds."""
        with np.errstate(all="ignore"):
            return dict(self._solved.horizon.conditions())

    def method(self, control: str, age: Any = None) -> tuple[str, str]:
        """The method that solved a control's stage, and why."""
        found = self._owner(control, age)
        if control in found.stage.choices:
            return "choice", "the values of the alternatives are compared"
        return found.decision.policy.method, why_method(found, self._solved.horizon)

    def euler_errors(self, control: str, age: Any = None) -> EulerErrors:
        """The error that the first-order condition shows, a third and two thirds of the way between knots."""
        found = self._owner(control, age)
        if control in found.stage.choices:
            raise ModelError(f"{control!r} is a discrete choice, and has no Euler equation")
        return euler_errors_of(found.decision)

    def save(self, path: Any) -> None:
        """Write a file that the module's `load_solution` reads."""
        save_solution(self._solved, self.accuracy, path)

    def to_pandas(self) -> Any:
        """Every continuous control at its knots, as a tidy table."""
        return policy_table(self._solved.periods)

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self, self._solved))

    def _repr_html_(self) -> str:
        from html import escape

        return f"<pre>{escape(repr(self))}</pre>"
