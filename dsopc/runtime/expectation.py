"""A step with no control and an affine transition, whose coefficients are the equations `gain` and `income`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, lone, pick
from dsopc.runtime.blueprint import Equations
from dsopc.runtime.hermite import ASCENDING
from dsopc.runtime.kinks import Kinks
from dsopc.runtime.layout import Layout
from dsopc.runtime.move import Move, by_node, column
from dsopc.runtime.step import Setting, at_nodes, average, capped, look_ahead, node_matrix
from dsopc.runtime.tails import Tail, TailRecursion, common_curvature


def unchanged() -> Equations:
    """The equations of a step that only moves between rows."""
    return Equations(transition=lambda x: x, gain=1.0, income=0.0)


def twin_nodes(layout: Layout, outcomes: Array) -> tuple[Array, Array]:
    """One node for each distinct column of `outcomes`, and the matrix that adds weights onto those."""
    if layout.twins is None or np.count_nonzero(outcomes.take(layout.twins[1], axis=1) != outcomes):
        order = np.lexsort(outcomes)
        ranked = outcomes[:, order]
        new = np.concatenate(([True], (ranked[:, 1:] != ranked[:, :-1]).any(0)))
        group = np.empty(len(order), int)
        group[order] = new.cumsum() - 1
        layout.twins = order[new], order[new][group], np.eye(new.sum())[group]
    return layout.twins[0], layout.twins[2]


class Expectation(Move):
    """An affine transition. Nodes with the same outcome are merged, and the expectation is a matrix product."""

    certain: Any

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        layout = self.layout
        self.gain, self.income = by_node(self.equations.gain, layout), by_node(self.equations.income, layout)
        self.least_gain = self.gain.min()
        if not (self.least_gain >= 0 and np.isfinite(self.income.sum())):
            raise setting.error(
                "the transition must be finite and must not fall as the state rises; write a debt as negative assets",
                "transitions",
            )
        self.declare_limits()
        if 16 <= layout.nodes <= 2000:
            self.merge_nodes()
        self.first = self.mass * self.gain[:, :, 0]
        self.second = self.first * self.gain[:, :, 0]
        self.sparse = self.sparse or self.least_gain == 0
        self.nodes, self.unit_gain = self.mass.shape[1], everywhere(self.gain == 1)

        # With one outcome the coefficients are plain numbers.
        single = self.count == self.nodes == 1 and not self.sparse
        self.certain = single and [lone(part) for part in (self.gain, self.income, self.first, self.second)]

    def kinks(self) -> Kinks | None:
        if not (self.certain and self.successor.count == 1):
            return super().kinks()
        kinks = self.successor.kinks()
        if kinks is None:
            return None
        data = kinks.data.copy()
        data[:2] = (data[:2] - self.certain[1]) / self.certain[0]
        return Kinks(data)

    def polyline(self, curvature: float) -> Array | None:
        line = self.successor.polyline(curvature) if self.certain and self.equations.felicity is None else None
        if line is None:
            return None
        gain, income, first, _ = self.certain
        line[0] -= income
        factor = first ** (-1 / curvature)
        return line * np.array([[1 / gain], [factor], [factor * gain]])

    def merge_nodes(self) -> None:
        outcomes = [self.gain[:, :, 0], self.income[:, :, 0]]
        if self.next_row.shape[1] > 1:
            outcomes.append(self.next_row)
        kept, adding = twin_nodes(self.layout, np.concatenate(outcomes))
        self.gain, self.income, self.mass = self.gain.take(kept, 1), self.income.take(kept, 1), self.mass @ adding
        if self.next_row.shape[1] > 1:
            self.next_row = self.next_row[:, kept]
        if self.possible is not None:
            self.possible = (self.layout.probability @ adding)[:, :, None] > 0

    def reaching(self, target: Array, side: int) -> Array:
        states = (target - self.income) / self.gain
        return states if self.least_gain else np.where(np.isnan(states), -side * np.inf, states)

    def preimages(self, targets: Array) -> Array:
        states = (targets[:, None, None] - self.income) / self.gain
        return states if self.least_gain else np.where(np.isfinite(states), states, np.nan)

    def size(self) -> float:
        return float((self.mass * np.abs(self.income[:, :, 0])).sum(1).mean())

    def recursion(self, curvature: float) -> TailRecursion:
        if curvature not in self.recursions:
            lowest, columns = self.lowest[:, :, None], self.successor.count
            limits = self.reaching(at_nodes(self.successor.lowest, self.next_row), 1)
            terms = self.mass[:, :, None] * self.gain ** (1 - curvature)
            self.recursions[curvature] = TailRecursion(
                lambda terms: lone(node_matrix(terms, self.next_row, self.count, columns)),
                terms,
                self.gain,
                self.income,
                terms * (limits >= lowest - 1e-12 * (1 + np.abs(lowest))),
            )
        return self.recursions[curvature]

    def tail_from(self, tail: Tail | None) -> Tail | None:
        equations = self.equations
        if tail is None or self.highest is not None or (tail.curvature and not self.least_gain):
            return None
        found = tail if tail.curvature is None else self.recursion(tail.curvature)(tail)
        if equations.felicity is None:
            return found
        curvature = common_curvature(equations.power, tail)
        if curvature is None or np.any(equations.power.factor < 0):
            return None
        factor, shift = column(equations.power.factor, self.count), column(equations.power.shift, self.count)
        level = found.level + factor
        wealth = (found.level * found.wealth + factor * shift) / np.maximum(level, 1e-300)
        pole = found.pole + factor * (self.lowest + shift <= 1e-12 * np.abs(shift))
        return Tail(curvature, lone(level), lone(wealth), lone(pole))

    def ahead(self, function: Callable[..., Array], x: Array, rows: Array | None) -> Any:
        # Iterations, and ages with equal equations, ask about the same grid again and again.
        asked, states, ranked = self.shared.get("grid", (None, None, None))
        if x is not asked or rows is not None:
            scaled = x[:, None, :] if self.unit_gain else pick(self.gain, rows) * x[:, None, :]
            states, ranked = scaled + pick(self.income, rows), None
            if rows is None and states.size < 100_000 and not x.flags.writeable:
                ranked = self.ranking(states) if states.size > 1000 and self.successor.count == 1 else None
                self.shared["grid"] = x, states, ranked
        if ranked is None:
            found = look_ahead(function, states, None if self.successor.count == 1 else pick(self.next_row, rows))
        else:
            found = function(ranked[0], ASCENDING)
            places = ranked[1]
            found = (
                (found[0].take(places), found[1].take(places)) if isinstance(found, tuple) else (found.take(places),)
            )
        return tuple(map(capped, found)) if self.sparse else found

    def ranking(self, states: Array) -> tuple[Array, Array]:
        """The states in order, and the place of each among them. The last age's order is nearly right."""
        order = self.layout.order if len(self.layout.order) == states.size else states.argsort(None)
        self.layout.order = order = order[states.take(order).argsort(kind="stable")]
        places = np.empty(states.size, np.intp)
        places[order] = np.arange(states.size)
        return states.take(order)[None], places.reshape(states.shape)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if self.certain and self.successor.count == 1:
            gain, income, first, second = self.certain
            marginal, curvature = self.successor.marginal(gain * x + income)
            marginal, curvature = first * marginal, second * curvature
        else:
            marginal, curvature = self.ahead(self.successor.marginal, x, rows)
            marginal, curvature = average(pick(self.first, rows), marginal), average(pick(self.second, rows), curvature)
        if self.equations.felicity is None:
            return marginal, curvature
        equations, x, _ = self.bound(x, rows)
        first, second = equations.felicity(x)
        return (marginal[:, None] + first)[:, 0], (curvature[:, None] + second)[:, 0]

    def value(self, x: Array, rows: Array | None = None) -> Array:
        value = average(pick(self.mass, rows), *self.ahead(self.successor.value, x, rows)) + pick(self.added, rows)
        if self.equations.utility is None:
            return value
        equations, x, _ = self.bound(x, rows)
        return (value[:, None] + equations.utility(x))[:, 0]

    def propagate(self, x: Array, rows: Array) -> tuple[Array, Array, Array]:
        states = pick(self.gain, rows) * x[:, None, :] + pick(self.income, rows)
        return states, pick(self.next_row, rows), pick(self.first, rows)[:, :, None]

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        equations = self.equations
        weight, trend = [1.0 if value is None else value for value in (equations.weight, equations.trend)]
        terms = self.layout.probability[:, :, None] * function(weight, equations.gain, trend)
        return node_matrix(terms, self.layout.next_row, self.count, self.successor.count)
