"""A step with no control and an affine transition, whose coefficients are the equations `gain` and `income`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, largest, lone, pick, smallest
from dsopc.runtime.blueprint import Equations
from dsopc.runtime.hermite import ASCENDING
from dsopc.runtime.kinks import Kinks
from dsopc.runtime.move import Move, by_node, column
from dsopc.runtime.outcomes import FEWEST_SORTED, MOST_KEPT, Outcomes, outcomes_of, twin_nodes
from dsopc.runtime.polyline import Polyline
from dsopc.runtime.step import Setting, at_nodes, average, capped, look_ahead, node_matrix, node_total, several
from dsopc.runtime.tails import Tail, TailRecursion, common_curvature


def unchanged() -> Equations:
    """The equations of a step that only moves between rows."""
    return Equations(transition=lambda x: x, gain=1.0, income=0.0)


class Expectation(Move):
    """An affine transition. Nodes with the same outcome are merged, and the expectation is a matrix product."""

    certain: Any

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        layout = self.layout
        self.gain, self.income = by_node(self.equations.gain, layout), by_node(self.equations.income, layout)
        self.least_gain = smallest(self.gain)
        if not (self.least_gain >= 0 and largest(self.income) < np.inf):
            raise setting.error(
                "the transition must be finite and must not fall as the state rises; write a debt as negative assets",
                "transitions",
            )
        self.declare_limits()
        if layout.nodes >= 16:
            self.merge_nodes()
        gain = self.gain[:, :, 0]
        self.first = self.mass * gain
        self.second = self.first * gain
        self.sparse = self.sparse or self.least_gain == 0
        self.nodes, self.unit_gain = self.mass.shape[1], self.least_gain == 1 == largest(gain)

        # Whether the nodes are the next rows in order, as after the draw of a Markov state.
        self.redraws = self.count > 1 and self.next_row.tolist() == [list(range(self.nodes))]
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

    def polyline(self, curvature: float) -> Polyline | None:
        line = self.successor.polyline(curvature) if self.certain and self.equations.felicity is None else None
        return line and line.through(self.certain[0], self.certain[1], self.certain[2] ** (-1 / curvature))

    def merge_nodes(self) -> None:
        outcomes = [self.gain[:, :, 0], self.income[:, :, 0]]
        if self.next_row.shape[1] > 1:
            outcomes.append(self.next_row)
        table = np.concatenate(outcomes)
        group = twin_nodes if table.size <= MOST_KEPT else twin_nodes.__wrapped__
        order, starts = group(table.tobytes(), self.nodes)
        kept = order.take(starts)
        self.gain, self.income = self.gain.take(kept, 1), self.income.take(kept, 1)
        self.mass = np.add.reduceat(self.mass.take(order, 1), starts, 1)
        if self.next_row.shape[1] > 1:
            self.next_row = self.next_row[:, kept]
        if self.possible is not None:
            self.possible = np.logical_or.reduceat(self.possible.take(order, 1), starts, 1)

    def reaching(self, target: Array, side: int) -> Array:
        states = (target - self.income) / self.gain
        return states if self.least_gain else np.where(np.isnan(states), -side * np.inf, states)

    def preimages(self, targets: Array) -> Array:
        states = (targets[:, None, None] - self.income) / self.gain
        return states if self.least_gain else np.where(np.isfinite(states), states, np.nan)

    def size(self) -> float:
        terms = self.mass * np.abs(self.income[:, :, 0])
        return float(np.add.reduce(terms, None)) / len(terms)

    def recursion(self, curvature: float) -> TailRecursion:
        lowest, columns = lone(self.lowest[:, :, None]), self.successor.count
        limits = self.reaching(at_nodes(lone(self.successor.lowest), self.next_row), 1)
        terms = self.mass[:, :, None] * self.gain ** (1 - curvature)
        self.recursions[curvature] = TailRecursion(
            lambda terms: node_total(terms, self.next_row, self.count, columns),
            terms,
            self.gain,
            self.income,
            terms * (limits >= lowest - 1e-12 * (1 + abs(lowest))),
        )
        return self.recursions[curvature]

    def tail_from(self, tail: Tail | None) -> Tail | None:
        if tail is None or self.highest is not None or ((curvature := tail.curvature) and not self.least_gain):
            return None
        equations = self.equations
        found = tail if curvature is None else (self.recursions.get(curvature) or self.recursion(curvature))(tail)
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

    def next_states(self, x: Array, rows: Array | None) -> Array:
        scaled = x[:, None, :] if self.unit_gain else pick(self.gain, rows) * x[:, None, :]
        return scaled + pick(self.income, rows)

    def ahead(self, function: Callable[..., Array], x: Array, rows: Array | None) -> Any:
        """A function of the successor's at every node."""
        next_row = None if self.successor.count == 1 else pick(self.next_row, rows)
        if rows is not None or x.flags.writeable or x.size * self.nodes > 100_000:
            found = look_ahead(function, self.next_states(x, rows), next_row)
        elif (known := self.outcomes(x)).ranked is not None and next_row is None:
            found = [each.take(known.ranked[1]) for each in several(function(known.ranked[0], ASCENDING))]
        elif self.redraws and len(known.states) == 1 and self.nodes == self.successor.count:
            found = [each[None] for each in several(function(known.states[0], None))]
        else:
            found = look_ahead(function, known.states, next_row)
        return tuple(map(capped, found)) if self.sparse else found

    def outcomes(self, grid: Array) -> Outcomes:
        """Iterations, and ages with equal equations, ask about the same grid again and again."""
        asked, known = self.shared.get("grid", (None, None))
        if grid is not asked:
            known = outcomes_of(self.gain, self.income, grid)
            self.shared["grid"] = grid, known
        if known.states is None:
            known.states = self.next_states(grid, None)
        elif known.ranked is None and known.states.size > FEWEST_SORTED and self.successor.count == 1:
            # Sorting pays from the third time on, and a second time makes a third likely.
            known.rank()
        return known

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
        return self.next_states(x, rows), pick(self.next_row, rows), pick(self.first, rows)[:, :, None]

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        equations = self.equations
        weight, trend = [1.0 if value is None else value for value in (equations.weight, equations.trend)]
        terms = self.layout.probability[:, :, None] * function(weight, equations.gain, trend)
        return node_matrix(terms, self.layout.next_row, self.count, self.successor.count)
