"""Steps with no control: v(x) = utility(x) + E[weight v_next(transition(x))].

The equations that they read, where present:
    transition(x); weight; utility(x), and felicity(x) for its two derivatives; power, its PowerUtility form;
    floor, ceiling, next_floor, next_ceiling: declared limits on the incoming and the outgoing state;
    growth, logs: the growth of the `normalize` state, and the coefficient of its log in utility.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsopc.runtime.basics import Array, everywhere, filled, lone, pick, smallest
from dsopc.runtime.blueprint import Equations
from dsopc.runtime.kinks import Kinks
from dsopc.runtime.layout import Layout
from dsopc.runtime.step import Setting, Step, at_nodes
from dsopc.runtime.tails import Level, TailRecursion

# Distances above the lowest state at which the shape of a utility or transition is tested.
SHAPE_PROBES = np.geomspace(1e-6, 1e6, 97)


def by_node(value: Array, layout: Layout) -> Array:
    """A coefficient as an array of rows (or one for all) by nodes by 1."""
    return filled(value, (len(value) if getattr(value, "ndim", 0) else 1, layout.nodes, 1))


def column(value: Array, count: int) -> Array:
    """A coefficient that no node affects, as a column."""
    return filled(value[:, 0] if getattr(value, "ndim", 0) == 3 else value, (count, 1))


class Move(Step):
    """What affine and curved transitions share."""

    next_row: Array
    mass: Array  # probability times weight, rows by nodes
    limit_fields = (*Step.limit_fields, "recursions")
    shared: dict[Any, Any]
    possible: Array | None  # the nodes with a positive probability, if not all have

    def __init__(self, setting: Setting) -> None:
        self.setting, self.layout, self.count = setting, setting.layout, setting.layout.count
        self.equations = equations = setting.equations()
        self.nodes = self.layout.nodes
        self.next_row, self.mass = self.layout.next_row, self.layout.probability
        self.shared = {}
        self.possible = None if smallest(self.mass) > 0 else self.mass[:, :, None] > 0
        if equations.weight is not None:
            self.mass = self.mass * by_node(equations.weight, self.layout)[:, :, 0]
            if not smallest(self.mass) >= 0:
                raise setting.error("the weight must be a number that is not negative", "weight")
        self.sparse = np.count_nonzero(self.mass) < self.mass.size
        self.added: Array = 0.0
        self.share: Array = None

    def declare_limits(self) -> None:
        equations = self.equations
        self.floor = self.ceiling = None
        if equations.floor is not None:
            self.floor = self.extreme(by_node(equations.floor, self.layout), 1)
        if equations.ceiling is not None:
            self.ceiling = self.extreme(by_node(equations.ceiling, self.layout), -1)
        if equations.next_floor is not None:
            self.floor = self.tightest(self.floor, self.reaching(equations.next_floor, 1), 1)
        if equations.next_ceiling is not None:
            self.ceiling = self.tightest(self.ceiling, self.reaching(equations.next_ceiling, -1), -1)

    def reaching(self, target: Array, side: int) -> Array:
        """For each node, the lowest (side 1) or highest (side -1) state whose next is on that side of a target."""
        raise NotImplementedError

    def extreme(self, limits: Array, side: int) -> Array:
        """The tightest of the nodes' limits."""
        if self.possible is not None:
            limits = np.where(self.possible, limits, -side * np.inf)
        found = (np.maximum if side > 0 else np.minimum).reduce(limits, 1)
        return filled(found, (self.count, found.shape[1]))

    def tightest(self, declared: Array | None, limits: Array, side: int) -> Array:
        found = self.extreme(limits, side)
        return found if declared is None else (np.maximum if side > 0 else np.minimum)(declared, found)

    def lowest_from(self, lowest: Array) -> Array:
        return self.tightest(self.floor, self.reaching(at_nodes(lone(lowest), self.next_row), 1), 1)

    def find_limits(self) -> None:
        successor = self.successor
        self.lowest, self.highest = self.lowest_from(successor.lowest), self.ceiling
        if successor.highest is not None:
            self.highest = self.tightest(
                self.ceiling, self.reaching(at_nodes(successor.highest, self.next_row), -1), -1
            )
        if not everywhere(self.lowest < np.inf) or (self.highest is not None and (self.highest < self.lowest).any()):
            raise self.error("there is no state from which every node leads to a feasible one")
        self.recursions: dict[float, TailRecursion] = {}
        if self.equations.felicity is not None:
            states = self.probes()
            slope, curvature = self.equations.felicity(states)
            self.curved, self.keeps_concave = (
                bool(np.any(curvature < 0)),
                not np.any(curvature * np.abs(states) > 1e-9 * np.abs(slope)),
            )

    def probes(self) -> Array:
        lowest = self.lowest[:, :, None]
        states = np.where(lowest > -np.inf, lowest + SHAPE_PROBES, np.sinh(np.linspace(-14, 14, len(SHAPE_PROBES))))
        return states if self.highest is None else np.minimum(states, self.highest[:, :, None])

    def bound(self, x: Array, rows: Array | None) -> tuple[Equations, Array, Array | None]:
        """The equations for some rows, the states with an axis for nodes, and the successor's rows."""
        equations = self.equations if rows is None or self.count == 1 else self.setting.equations(rows)
        # Rounding can leave a state just outside the domain of a root or a log.
        x = np.maximum(x, pick(self.lowest, rows))[:, None, :]
        return equations, x, None if self.successor.count == 1 else pick(self.next_row, rows)

    def start_values(self) -> None:
        self.added = self.log_growth(self.successor.level)

    def expected(self, terms: Array) -> Array:
        weight = 1.0 if self.equations.weight is None else self.equations.weight
        return filled((self.layout.probability[:, :, None] * weight * terms).sum(1), (self.count, np.shape(terms)[2]))

    def log_growth(self, level: Level) -> Array:
        """The term that log utility adds to a normalised value."""
        if not level.logs.any() or self.equations.growth is None:
            return np.zeros((self.count, 1))
        if not np.all(self.equations.growth > 0):
            raise self.error("with log utility, the growth of the normalising state must be a positive constant")
        return self.expected(level.logs[self.layout.next_row] * np.log(self.equations.growth))

    def level_from(self, level: Level) -> Level:
        equations, ahead = self.equations, self.layout.next_row
        logs = self.expected(level.logs[ahead]) + column(0.0 if equations.logs is None else equations.logs, self.count)
        if self.tail is None:
            return Level(0 * logs, logs)
        constant = level.constant[ahead]
        if self.tail.curvature == 1:
            constant = constant + at_nodes(self.successor.tail.level, ahead) * np.log(equations.gain)
        own = equations.power.constant if equations.power else equations.utility(1.0) if equations.utility else 0.0
        return Level(self.expected(constant) + self.log_growth(level) + column(own, self.count), logs)

    def kinks(self) -> Kinks | None:
        """Each of the successor's kinks comes back once for every node that leads to it."""
        kinks = self.successor.kinks()
        if not kinks:
            return None
        sides = self.preimages(kinks.data[:2])
        if sides.shape[3] > len(kinks):
            kinks = Kinks(np.tile(kinks.data, sides.shape[3] // len(kinks)))
        if self.share is None:
            self.share = (self.mass / np.add.reduce(self.mass, 1, keepdims=True))[:, :, None]
        data = np.empty((5, self.count, self.nodes, len(kinks)))
        data[:2], data[2], data[3], data[4] = sides, self.share * kinks.strength, kinks.order, 0
        found = (data[1] > self.lowest[:, :, None]) & (data[2] > 1e-9)
        if self.count > 1:
            data[4] = np.arange(self.count)[:, None, None]
        if self.successor.count > 1:
            found &= self.next_row[:, :, None] == kinks.data[4]
        return Kinks(data.reshape(5, -1).take(found.ravel().nonzero()[0], 1))

    def preimages(self, targets: Array) -> Array:
        """The states that lead to targets: their lines by rows by nodes by points, a monotone piece at a time."""
        raise NotImplementedError
