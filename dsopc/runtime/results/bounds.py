"""The perfect-foresight rules around a policy, in the user's own control and in levels."""

from typing import Any

import numpy as np

from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.layout import match_nodes
from dsopc.runtime.numerics.arrays import Array, filled, pick
from dsopc.runtime.numerics.tolerances import SAME
from dsopc.runtime.results.functions import Domain, StateFunction
from dsopc.runtime.steps.contract import Outlook


class Bounds:
    """With discrete states left open, attributes have an axis for each."""

    def __init__(
        self, domain: Domain, outlook: Outlook | None, fixed: dict[str, Any], degree: float, reason: str
    ) -> None:
        self._domain, self._outlook, self._fixed, self._degree, self._reason = domain, outlook, fixed, degree, reason
        fixed = domain.arguments((), fixed)
        self._index = tuple(
            match_nodes(name, fixed[name], nodes) if name in fixed else slice(None)
            for name, nodes in domain.axes.items()
        )
        self._unit = fixed.get(domain.normalize or "", 1.0)

    def _by_row(self, values: Array) -> Array:
        shape = [len(nodes) for nodes in self._domain.axes.values()]
        return filled(values, (len(self._domain.lowest), 1)).reshape(shape)[self._index][()] + 0.0

    def _parts(self) -> tuple[Any, Any]:
        """The tail, and the decision as endogenous gridpoints see it."""
        if self._outlook is None:
            raise ModelError(f"this policy has no perfect-foresight bounds: {self._reason}")
        return self._outlook.tail, self._outlook.limits.objective.inversion

    def _wealth(self) -> Array:
        return np.nan_to_num(self._parts()[0].wealth + 0 * self._domain.lowest, nan=np.inf, posinf=np.inf)

    def _in_control(self, x: Array, spent: Array, slope: Array, rows: Array | None) -> tuple[Array, Array]:
        equations = self._parts()[1].step.at(rows)
        spent = spent - equations.power.shift
        return (spent, slope) if equations.control is None else equations.control(x, spent, slope)

    def _rule(self, wealth: Array, args: tuple[Any, ...], keywords: dict[str, Any]) -> Array:
        def rule(x: Array, rows: Array) -> Array:
            slope, own = pick(self._parts()[0].mpc_min, rows), pick(wealth, rows)
            return self._in_control(x, np.where(own < np.inf, slope * (x + own), np.inf), slope, rows)[0]

        return StateFunction(self._domain, rule, self._degree)(*args, **{**self._fixed, **keywords})

    @property
    def lowest(self) -> Array:
        """The lowest feasible value of the first state."""
        domain = self._domain
        axis = next((domain.states.index(name) for name in domain.order if name in domain.states), 0)
        return self._by_row(domain.lowest[:, axis, None]) * (
            self._unit if domain.scaled[axis : axis + 1] == (True,) else 1.0
        )

    @property
    def mpc_min(self) -> Array:
        """The policy's slope at large wealth."""
        return self._by_row(self._in_control(0.0, 0.0, self._parts()[0].mpc_min, None)[1])

    @property
    def mpc_max(self) -> Array:
        """The policy's slope at the lowest state; NaN if a limit on that state leaves something to spend there."""
        tail, inversion = self._parts()
        slope = self._in_control(0.0, 0.0, tail.mpc_max, None)[1]
        return self._by_row(np.where(self._domain.lowest > inversion.base, np.nan, slope))

    @property
    def human_wealth(self) -> Array:
        return self._by_row(self._wealth()) * self._unit

    @property
    def cusp(self) -> Array:
        """The state at which the two upper bounds cross."""
        tail, inversion = self._parts()
        with np.errstate(all="ignore"):
            steep, wealth = tail.mpc_max - tail.mpc_min, self._wealth() + inversion.base
            distance = np.where(steep > SAME, tail.mpc_min * wealth / steep, 0.0)
        return self._by_row(inversion.base + np.where(wealth < np.inf, distance, np.inf)) * self._unit

    def optimist(self, /, *args: Any, **keywords: Any) -> Array:
        return self._rule(self._wealth(), args, keywords)

    def pessimist(self, /, *args: Any, **keywords: Any) -> Array:
        return self._rule(-self._parts()[1].base, args, keywords)
