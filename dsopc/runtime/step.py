"""What every step of a period offers to the step before it.

A stage compiles to one or more steps: observing shocks, a discrete choice, a continuous decision, a move. Each turns
its successor's value function into its own, and knows nothing else about its neighbours.

Functions take states `x` as an array of rows by points, and `rows`, the row to which each line of `x` belongs.
With `rows` None, the lines are all the rows in order, or one line serves them all.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, ModelError, filled, pick
from dsopc.runtime.blueprint import Equations, Plan, Stage
from dsopc.runtime.calibration import Calibration
from dsopc.runtime.grids import Effort
from dsopc.runtime.kinks import Kinks
from dsopc.runtime.layout import Layout
from dsopc.runtime.polyline import Polyline
from dsopc.runtime.tails import FLAT, Level, Tail


class Setting(NamedTuple):
    """A step's plan, and all that is known of it at one age before anything is solved."""

    plan: Plan
    stage: Stage
    layout: Layout
    calibration: Calibration
    parameters: Mapping[str, Any]

    def equations(self, rows: Array | None = None, nodes: bool = True) -> Equations:
        """The equations for some rows, on arrays of rows by nodes by points, or without `nodes` rows by points."""
        layout, formula = self.layout, self.plan.equations
        variables = layout.by_node if nodes else layout.variables
        if rows is not None:
            variables = {name: pick(values, rows) for name, values in variables.items()}
        return self.calibration.call(formula, {**self.parameters, **variables})

    def error(self, message: str, *key: str, age: int | None = None) -> ModelError:
        age = self.parameters.get("age") if age is None else age
        when = "" if age is None else f" at age {age:g}"
        return ModelError(f"stage {self.stage.name!r}{when}: {message}", ("stages", self.stage.name, *key))


class Step:
    """A step that passes everything through. `link` derives limits and bounds; `solve` builds the functions."""

    count: int  # of rows
    nodes = 1
    successor: Any = None
    lowest: Array  # a column
    highest: Array | None = None
    tail: Tail | None = None
    level: Level | None = None  # set along with the value, which is computed only when asked for
    concave = True
    rough = False  # whether the value has kinks, including those too weak to follow
    guided = False  # whether it starts a search from its policy one period later
    curved = False  # whether anything in this step makes the value strictly concave

    keeps_concave = True  # whether this step's own equations do
    setting: Setting
    layout: Any = None
    age: int | None = None  # a copy's own
    risky = False  # whether there is any risk ahead
    # What copies of a step at other ages have in common, and the attributes that depend only on the next limits.
    shared: dict[Any, Any] | None = None
    limit_fields: tuple[str, ...] = ("lowest", "highest", "keeps_concave", "curved", "rough")

    def copy(self, age: int | None) -> Any:
        """This step at another age at which its equations are the same."""
        step: Any = object.__new__(type(self))
        step.__dict__ = self.__dict__.copy()
        step.age = age
        return step

    def error(self, message: str, *key: str) -> ModelError:
        return self.setting.error(message, *key, age=self.age)

    def link(self, successor: Step) -> None:
        self.successor = successor
        key = successor.lowest.tobytes()
        if self.shared is None or successor.highest is not None:
            self.find_limits()
        elif known := self.shared.get(key):
            self.__dict__.update(known)
        else:
            self.find_limits()
            self.shared[key] = {name: getattr(self, name) for name in self.limit_fields}
        self.concave, self.risky = self.keeps_concave and successor.concave, self.nodes > 1 or successor.risky
        self.tail = self.tail_from(successor.tail)

    def find_limits(self) -> None:
        self.lowest, self.highest = self.lowest_from(self.successor.lowest), self.successor.highest

    def lowest_from(self, lowest: Array) -> Array:
        """The lowest feasible state, for each column of the successor's."""
        return lowest

    def tail_from(self, tail: Tail | None) -> Tail | None:
        return tail

    def level_from(self, level: Level) -> Level:
        return level

    def size(self) -> float:
        """A typical amount that this step adds to the state."""
        return 0.0

    def solve(self, effort: Effort) -> None:
        self.rough = self.rough or self.successor.rough
        self.concave = self.concave and self.successor.concave

    def prepare_value(self) -> None:
        """Make `value` ready, given that the successor's is."""
        self.level = self.level_from(self.successor.level)
        self.start_values()

    def start_values(self) -> None:
        """The part of that which needs only the successor's `level`."""

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        """The marginal value and its slope."""
        return self.successor.marginal(x, rows)

    def value(self, x: Array, rows: Array | None = None) -> Array:
        return self.successor.value(x, rows)

    def kinks(self) -> Kinks | None:
        return self.successor.kinks()

    def polyline(self, curvature: float) -> Polyline | None:
        """The marginal value to the power -1 / curvature, if that is known to be straight between its kinks."""
        return None

    def tabulated(self) -> tuple[Array, Array, Array] | None:
        """States at which the marginal value and its slope need no interpolation, if any; and those two."""
        return None

    def propagate(self, x: Array, rows: Array) -> tuple[Array, Array, Array]:
        """Next states (rows by nodes by points), their rows, and how much their marginal values count in this one."""
        return x[:, None], rows[:, None], np.ones((1, 1, 1))

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        """E[function(weight, return, growth)] at large wealth, as a matrix from these rows to the successor's."""
        return np.eye(self.count)


class UnexpectedFold(ModelError):
    """An infinite horizon that was taken for concave, and so has no values yet, turns out to need them."""


def prepare_values(step: Step) -> None:
    """Make a step's value ready. A loop, since a recursion would be as deep as the horizon is long."""
    waiting: dict[Step, None] = {}
    while step.level is None:
        if step in waiting:
            raise UnexpectedFold("the value is not concave")
        waiting[step] = None
        step = step.successor
    for each in reversed(waiting):
        each.prepare_value()


def node_matrix(terms: Array, next_row: Array, count: int, columns: int) -> Array:
    """Sum terms (rows by nodes by 1) by the row to which they lead."""
    terms = filled(terms, (count, *terms.shape[1:]))
    if columns == 1:
        return np.add.reduce(terms, 1)
    cells = np.arange(0, count * columns, columns)[:, None] + next_row + np.zeros(terms.shape[:2], int)
    return np.bincount(cells.ravel(), terms.ravel(), count * columns).reshape(count, columns)


def node_total(terms: Array, next_row: Array, count: int, columns: int) -> Array:
    """The same, as a number where there is one row on each side."""
    return np.add.reduce(terms, None) if count == columns == 1 else node_matrix(terms, next_row, count, columns)


def at_nodes(values: Array, next_row: Array) -> Array:
    """A column of the successor's, for every row and node."""
    return values if not values.ndim else values[None] if len(values) == 1 else values[next_row]


class Nothing(Step):
    """What follows the end of life, and stands for next period while an infinite horizon's limits are found."""

    def __init__(self, count: int) -> None:
        self.count = count
        zero = np.zeros((count, 1))
        self.lowest, self.tail, self.level = zero - np.inf, FLAT, Level(zero, zero)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        return self.value(x, rows), self.value(x, rows)

    def value(self, x: Array, rows: Array | None = None) -> Array:
        return np.zeros(x.shape)

    def kinks(self) -> Kinks | None:
        return None


class Discount(Step):
    def __init__(self, count: int, factor: float) -> None:
        self.count, self.factor = count, factor

    def link(self, successor: Step) -> None:
        self.successor, self.lowest, self.highest = successor, successor.lowest, successor.highest
        self.concave, self.risky, self.tail = successor.concave, successor.risky, self.tail_from(successor.tail)

    def tail_from(self, tail: Tail | None) -> Tail | None:
        return tail and Tail(tail.curvature, self.factor * tail.level, tail.wealth, self.factor * tail.pole)

    def level_from(self, level: Level) -> Level:
        return Level(self.factor * level.constant, self.factor * level.logs)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        if not self.factor:
            return np.zeros(x.shape), np.zeros(x.shape)
        marginal, curvature = self.successor.marginal(x, rows)
        return self.factor * marginal, self.factor * curvature

    def value(self, x: Array, rows: Array | None = None) -> Array:
        return self.factor * self.successor.value(x, rows) if self.factor else np.zeros(x.shape)

    def propagate(self, x: Array, rows: Array) -> tuple[Array, Array, Array]:
        return x[:, None], rows[:, None], np.full((1, 1, 1), self.factor)

    def tabulated(self) -> tuple[Array, Array, Array] | None:
        table = self.successor.tabulated()
        return table and (table[0], self.factor * table[1], self.factor * table[2])

    def polyline(self, curvature: float) -> Polyline | None:
        line = self.successor.polyline(curvature)
        return line and line.through(1.0, 0.0, self.factor ** (-1 / curvature))

    def moments(self, function: Callable[[Array, Array, Array], Array]) -> Array:
        return np.eye(self.count) * function(self.factor, 1.0, 1.0)


def several(found: Any) -> tuple[Array, ...]:
    """A value, or a marginal value and its slope, as a tuple."""
    return found if type(found) is tuple else (found,)


def look_ahead(function: Callable[..., Any], states: Array, next_row: Array | None) -> list[Array]:
    """A successor's function at states that are rows by nodes by points. `next_row` is None if it has one row."""
    if next_row is not None and next_row.shape != states.shape[:2]:
        shape = (max(len(states), len(next_row)), max(states.shape[1], next_row.shape[1]))
        states, next_row = filled(states, (*shape, states.shape[2])), next_row + np.zeros(shape, int)
    lines, rows = (1, None) if next_row is None else (next_row.size, next_row.ravel())
    return [each.reshape(states.shape) for each in several(function(states.reshape(lines, -1), rows))]


def average(weights: Array, terms: Array) -> Array:
    """Weights (rows by nodes) times terms (rows by nodes by points), summed over the nodes."""
    return weights.dot(terms[0]) if len(terms) == 1 else (weights[:, None, :] @ terms)[:, 0]


def capped(terms: Array) -> Array:
    """Finite, so that a node with no weight adds nothing even where it is infeasible."""
    return np.fmax(np.fmin(terms, 1e290), -1e290)
