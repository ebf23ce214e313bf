"""A solved model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, ModelError, filled, unknown
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.crowd import find_target
from dsopc.runtime.functions import Bounds, Continuation, Domain, EulerErrors, Policy, StateFunction
from dsopc.runtime.kinks import NARROW
from dsopc.runtime.options import Options
from dsopc.runtime.outline import StageSteps
from dsopc.runtime.period import Period
from dsopc.runtime.storage import save_solution
from dsopc.runtime.summary import policy_table, summary_lines


class Solution:
    """Policies and values by age. `age` is None for an infinite horizon."""

    def __init__(self, calibration: Calibration, options: Options, horizon: Any, accuracy: float | None = None) -> None:
        self._calibration, self._blueprint, self._options, self._horizon = (
            calibration,
            calibration.blueprint,
            options,
            horizon,
        )
        self.ages = self._blueprint.ages
        self.parameters = {
            name: value.copy() if value.ndim else float(value) for name, value in calibration.parameters.items()
        }
        self.accuracy = accuracy  # the relative error reached, where one was asked for
        self.iterations = horizon.iterations

    def _period(self, age: Any) -> Period:
        ages = self.ages
        if ages is None and age is not None:
            raise ModelError("the horizon is infinite, so there is no age to give")
        if ages is not None and not (isinstance(age, (int, float, np.number)) and age in ages):
            raise ModelError(f"give an age from {ages[0]} to {ages[-1]}, not {age!r}")
        return self._horizon.periods[0 if ages is None else int(age) - ages[0]]

    def _stage(self, name: str, age: Any) -> StageSteps:
        if all(stage.name != name for stage in self._blueprint.stages):
            raise unknown("stage", name, [stage.name for stage in self._blueprint.stages])
        period = self._period(age)
        if name not in period.stages:
            raise ModelError(f"stage {name!r} is skipped at age {age}")
        return period.stages[name]

    def _owner(self, control: str, age: Any) -> StageSteps:
        controls = self.controls
        if control not in controls:
            raise unknown("control", control, controls)
        return self._stage(controls[control], age)

    def _domain(self, found: StageSteps, step: Any, axes: Any, state: str | None = None) -> Domain:
        order = found.stage.states if state is None else (state,)
        return Domain(state or found.stage.state, order, axes, self._blueprint.normalize, step.lowest, step.highest)

    def _before_choice(self, found: StageSteps) -> Domain:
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
        for period in self._horizon.periods if age is None else [self._period(age)]:
            for label, found in period.stages.items():
                local = {**found.inner.axes, **{shock: nodes.values for shock, nodes in found.shocks.items()}}
                known = {**local, **{f"{label}.{key}": value for key, value in local.items()}, **known}
            if name in known:
                return known[name].copy()
        raise unknown("discrete state, shock or choice", name, known)

    def policy(self, control: str, age: Any = None) -> Any:
        found = self._owner(control, age)
        choice, degree = found.choice, float(found.stage.control_scales)

        def best(x: Array, rows: Array) -> Array:
            return choice.worths(x, rows)[2].argmax(1)

        if control in found.stage.choices:
            return Policy(self._before_choice(found), lambda x, rows: (choice.options[best(x, rows)], 0.0), 0)
        given = Policy(self._domain(found, found.deciding, found.inner.axes), found.control, degree)
        if choice is None:
            return given

        def at_best(x: Array, rows: Array) -> tuple[Array, Array]:
            chosen = rows[:, None] * len(choice.options) + best(x, rows)
            control, slope = found.control(x.reshape(-1, 1), chosen.ravel())
            return control.reshape(x.shape), filled(slope, control.shape).reshape(x.shape)

        return ChoiceDependent(
            next(iter(found.stage.choices)), given, Policy(self._before_choice(found), at_best, degree)
        )

    def probabilities(self, choice: str, age: Any = None) -> StateFunction:
        """The probability of each value of a discrete choice, along a last axis."""
        found = self._owner(choice, age)
        if choice not in found.stage.choices:
            raise ModelError(f"{choice!r} is a continuous control, and has no probabilities")
        return StateFunction(self._before_choice(found), found.choice.probabilities)

    def _value(self, domain: Domain, step: Any, age: Any) -> StateFunction:
        with np.errstate(all="ignore"):
            self._horizon.prepare_values(step)
        return StateFunction(domain, step.value, self._degree(age), step.level.logs)

    def _marginal(self, domain: Domain, step: Any, age: Any) -> StateFunction:
        return StateFunction(domain, lambda x, rows: step.marginal(x, rows)[0], self._degree(age) - 1)

    def value(self, stage: str, age: Any = None) -> StateFunction:
        """The value on arrival at a stage."""
        found = self._stage(stage, age)
        return self._value(self._domain(found, found.steps[0], self._period(age).rows.axes), found.steps[0], age)

    def marginal_value(self, stage: str, age: Any = None) -> StateFunction:
        found = self._stage(stage, age)
        return self._marginal(self._domain(found, found.steps[0], self._period(age).rows.axes), found.steps[0], age)

    def continuation(self, stage: str, age: Any = None) -> Continuation:
        found = self._stage(stage, age)
        if found.stage.outgoing is None:
            raise ModelError(f"stage {stage!r} passes nothing on")
        step, inverted = found.steps[-1].successor, found.inverted
        domain = self._domain(found, step, self._period(age).rows.axes, found.stage.outgoing)

        def consumed(x: Array, rows: Array) -> Array:
            inverted.effort, equations = found.decision.effort, inverted.at(rows)
            decision = inverted.consumed(x, inverted.successor.marginal(x, rows)[0], rows)
            return (
                decision
                if equations.control is None
                else equations.control(equations.origin(x, decision), decision, 0.0)[0]
            )

        def control(*args: Any, **keywords: Any) -> Array:
            if inverted is None or not found.stage.decides_outgoing:
                raise ModelError(f"in stage {stage!r} the outgoing state does not determine a control")
            own = domain._replace(axes=found.inner.axes, lowest=inverted.least)
            return StateFunction(own, consumed, float(found.stage.control_scales))(*args, **keywords)

        def value(*args: Any, **keywords: Any) -> Array:
            return self._value(domain, step, age)(*args, **keywords)

        return Continuation(value, self._marginal(domain, step, age), control)

    def bounds(self, control: str, age: Any = None, **discrete: Any) -> Bounds:
        found = self._owner(control, age)
        if control in found.stage.choices:
            return Bounds(self._before_choice(found), None, discrete, 0, "it is a discrete choice")
        step = found.inverted
        step = step if step is not None and step.tail is not None and found.deciding is found.decision else None
        domain = self._domain(found, found.deciding, found.inner.axes)
        return Bounds(domain, step, discrete, float(found.stage.control_scales), why_unbounded(found))

    def target(self, state: str, **discrete: Any) -> float | None:
        """The state whose expected value a period later is itself, or None. With `normalize`, it is a ratio."""
        if self.ages is not None:
            raise ModelError("only an infinite horizon has a target")
        with np.errstate(all="ignore"):
            return find_target(self._horizon.periods[0], state, discrete, self._horizon.scale)

    @cached_property
    def conditions(self) -> dict[str, Any]:
        """The patience conditions by name, where an infinite horizon has perfect-foresight bounds."""
        with np.errstate(all="ignore"):
            return self._horizon.conditions()

    def method(self, control: str, age: Any = None) -> tuple[str, str]:
        """The method that solved a control's stage, and why."""
        found = self._owner(control, age)
        if control in found.stage.choices:
            return "choice", "the values of the alternatives are compared"
        return found.decision.method, why_method(found, self._options.method)

    def euler_errors(self, control: str, age: Any = None) -> EulerErrors:
        """The error that the first-order condition shows, a third and two thirds of the way between knots."""
        found = self._owner(control, age)
        if control in found.stage.choices:
            raise ModelError(f"{control!r} is a discrete choice, and has no Euler equation")
        step, scale = found.decision, self._horizon.scale
        knots = np.concatenate((np.maximum(step.lowest, step.breaks[:, :1] - scale), step.breaks), 1)
        left, width = (np.repeat(part, 2, 1) for part in (knots[:, :-1], np.diff(knots)))
        x = left + width * np.tile([1 / 3, 2 / 3], knots.shape[1] - 1)
        with np.errstate(all="ignore"):
            errors, bound = step.euler_errors(x)
        kept = (width > NARROW * (np.abs(x) + scale)) & (x > step.lowest + 1e-4 * scale) & (bound | np.isfinite(errors))
        return EulerErrors(x[kept], np.where(bound, np.nan, errors)[kept], bound[kept])

    def save(self, path: Any) -> None:
        """Write a file that the module's `load_solution` reads."""
        save_solution(self._calibration, self._options, self._horizon, self.accuracy, path)

    def to_pandas(self) -> Any:
        """Every continuous control at its knots, as a tidy table."""
        return policy_table(self._horizon.periods)

    def __repr__(self) -> str:
        return "\n".join(summary_lines(self))

    def _repr_html_(self) -> str:
        from html import escape

        return f"<pre>{escape(repr(self))}</pre>"


class ChoiceDependent:
    """The control of a stage that also has a discrete choice: given that choice if it is passed, else at the best."""

    def __init__(self, choice: str, given: Any, best: Any) -> None:
        self._choice, self._given, self._best = choice, given, best

    def __call__(self, /, *args: Any, **keywords: Any) -> Array:
        return (self._given if self._choice in keywords else self._best)(*args, **keywords)

    def slope(self, /, *args: Any, **keywords: Any) -> Array:
        return (self._given if self._choice in keywords else self._best).slope(*args, **keywords)


def why_unbounded(found: StageSteps) -> str:
    """Why a decision has no perfect-foresight bounds, or an empty string."""
    step = found.inverted or found.decision
    if found.stage.unbounded:
        return found.stage.unbounded
    if step.tail is not None:
        return ""
    for stage in step.setting.calibration.blueprint.stages:
        if stage.blocks_bounds:
            return f"in stage {stage.name!r}, {stage.unbounded}"
    return "a bound on the control or an upper limit can bind, or the utilities ahead differ in curvature"


def why_method(found: StageSteps, asked: str) -> str:
    step = found.decision
    if step.method == "rootfind":
        search = "" if step.concave else "; the objective may have several peaks, so all are compared"
        return (
            "it was asked for"
            if step.twin
            else found.stage.uninvertible or "the first-order condition has no inverse at these parameters"
        ) + search
    if step.method == "moderation":
        return "perfect-foresight bounds exist"
    if not step.concave:
        return "the value ahead is not concave, so the upper envelope is taken"
    if reason := why_unbounded(found):
        return "there are no perfect-foresight bounds: " + reason
    if asked == "egm":
        return "it was asked for"
    return (
        "nothing is worth saving for, so the policy is exact"
        if step.mpc_min.min()
        else "the lowest propensity to consume is 0"
    )
