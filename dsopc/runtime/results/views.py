"""A solved stage's policies and values, as the functions that a caller gets."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon
from dsopc.runtime.horizons.outline import inversion_before
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.horizons.stages import WholeStage
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.layout import combinations
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.tolerances import AT_POLE
from dsopc.runtime.results.functions import ChoiceDependent, Derivative, Domain, PolicyFunction, StateFunction
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.effort import Effort


def one_control(
    found: Any, place: int, function: Callable[..., Array], *states: Array, rows: Array, **more: int
) -> Array:
    """From a function that gives all of a stage's. If that stage is given, it is NaN where the control is idle."""
    values = function(*states, rows=rows, **more)[:, place]
    if found is None or (idle := found.idle(place, rows)) is np.False_:
        return values
    return np.where(idle[:, None], np.nan, values)


def at_best_choice(found: Any, function: Callable[..., Array], *states: Array, rows: Array, **more: int) -> Array:
    worths = found.worths(*states, rows=rows)
    chosen = rows[:, None] * worths.shape[1] + worths.argmax(1)
    return function(*[x.reshape(-1, 1) for x in states], rows=chosen.ravel(), **more).reshape(chosen.shape)


class StageView(NamedTuple):
    found: Any  # a `SolvedStage` or a `WholeStage`
    period: SolvedPeriod

    @property
    def degree(self) -> float:
        """Of the value, in the `normalize` state."""
        calibration = self.period.period.outline.age.calibration
        degree = calibration.blueprint.degree
        return 0.0 if degree is None else float(calibration.call(degree, self.period.parameters))

    def domain(self, limits: Limits, axes: Mapping[str, Array], leaving: bool = False) -> Domain:
        stage, normalize = self.found.stage, self.period.period.outline.age.calibration.blueprint.normalize
        states, order = (stage.passed, stage.passed) if leaving else (stage.received, stage.states)
        scaled = tuple([name + "'" * leaving in stage.scaled for name in states])
        covers = None
        if isinstance(self.found, WholeStage) and states and not leaving:
            width, table = len(limits.lowest) // self.period.rows.count, self.found.arrival

            def covers(rows: Array, states: Sequence[Array]) -> Array:
                return table.covers(rows // width, states)

        return Domain(states, order, axes, normalize, limits.lowest, limits.highest, scaled, covers)

    def deciding(self, chosen: bool) -> Domain:
        """Once the shocks are observed: after the discrete choices, or before them."""
        found = self.found
        axes = found.layouts.inner.axes
        axes = axes if chosen else {name: nodes for name, nodes in axes.items() if name not in found.stage.choices}
        return self.domain(found.limits(chosen), axes)

    def options(self, choice: str) -> Array:
        """For each combination of the choices, the index of one's value."""
        return combinations({name: self.found.inner.axes[name] for name in self.found.stage.choices})[choice]

    def choice(self, name: str) -> PolicyFunction:
        found, values = self.found, self.found.inner.axes[name][self.options(name)]

        def best(*states: Array, rows: Array) -> Array:
            worths = found.worths(*states, rows=rows)
            return np.where(worths.max(1) > -np.inf, values[worths.argmax(1)], np.nan)

        return PolicyFunction(self.deciding(False), best, lambda *states, rows, axis: 0 * states[0], 0)

    def probabilities(self, name: str | None) -> StateFunction:
        """Of one choice's values, or of the combinations of all."""
        found = self.found

        def summed(*states: Array, rows: Array) -> Array:
            shape = [len(found.inner.axes[each]) for each in found.stage.choices]
            chances = found.probabilities(*states, rows=rows)
            others = tuple(1 + at for at, each in enumerate(found.stage.choices) if each != name)
            return chances.reshape(len(chances), *shape, -1).sum(others)

        return StateFunction(self.deciding(False), summed if name else found.probabilities)

    def control(self, name: str, masked: bool = True) -> Any:
        """If `masked`, it is NaN where it has no effect."""
        found, stage = self.found, self.found.stage
        place, degree = stage.controls.index(name), float(name in stage.scaled)
        given = partial(one_control, found if masked else None, place)
        policy = PolicyFunction(
            self.deciding(True), partial(given, found.controls), partial(given, found.slopes), degree
        )
        if not stage.choices:
            return policy
        best = [partial(at_best_choice, found, partial(given, each)) for each in (found.controls, found.slopes)]
        return ChoiceDependent(stage.choices, policy, PolicyFunction(self.deciding(False), best[0], best[1], degree))

    def solved(self, leaving: bool) -> tuple[Any, Domain]:
        value = self.found.continuation if leaving else self.found.arrival
        return value, self.domain(value.outlook.limits, self.period.rows.axes, leaving)

    def value(self, leaving: bool = False) -> StateFunction:
        value, domain = self.solved(leaving)
        with np.errstate(all="ignore"):
            at, level = value.valuation

        def with_poles(*states: Array, rows: Array) -> Array:
            return np.where((found := at(*states, rows=rows)) > AT_POLE, found, -np.inf)

        return StateFunction(domain, with_poles if isinstance(self.found, WholeStage) else at, self.degree, level.logs)

    def marginal_value(self, leaving: bool = False) -> Derivative:
        value, domain = self.solved(leaving)
        return Derivative(
            domain,
            lambda *states, rows: value.valuation.at(*states, rows=rows),
            lambda *states, rows, axis: value.marginal(*states, rows=rows)[axis],
            self.degree,
            lambda: value.valuation.level.logs,
        )

    def consumed(self, horizon: Horizon) -> StateFunction:
        """The control that leaves each outgoing state."""
        found, scale, inversion = self.found, horizon.scale, None
        if found.stage.decides_outgoing and horizon.general:
            age = self.period.period.outline.age._replace(parameters=self.period.parameters)
            with np.errstate(all="ignore"):
                inversion, ahead = inversion_before(
                    age, found.stage, found.continuation, Effort(horizon.options, scale)
                )
        elif found.stage.decides_outgoing:
            inversion, ahead = found.inversion, found.decision.successor
        if inversion is None:
            raise ModelError(f"in stage {found.stage.name!r} the outgoing state does not determine a control")

        def control(x: Array, rows: Array) -> Array:
            marginal, equations = ahead.marginal(x, rows=rows)[0], inversion.step.at(rows)
            decision = inversion.consumed(x, marginal, scale, rows)
            return (
                decision
                if equations.control is None
                else equations.control(equations.origin(x, decision), decision, 0.0)[0]
            )

        domain = self.solved(True)[1]._replace(axes=found.inner.axes, lowest=inversion.least)
        return StateFunction(domain, control, float(found.stage.control in found.stage.scaled))
