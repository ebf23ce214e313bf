"""What all steps with no control share: v(x) = utility(x) + E[weight v_next(transition(x))].

The equations that they read, where present:
    transition(x); weight; utility(x), and felicity(x) for its two derivatives; power, its PowerUtility form;
    floor, ceiling, next_floor, next_ceiling: declared limits on the incoming and the outgoing state;
    growth, logs: the growth of the `normalize` state, and the coefficient of its log in utility.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, lone, pick, smallest
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.kinks import Kinks
from dsopc.runtime.steps.nodes import at_nodes, by_node, column

# Where the shape of a utility or a transition is tested: distances above the lowest state, or states if there is none.
SHAPE_PROBES, TWO_SIDED_PROBES = np.geomspace(1e-6, 1e6, 97), np.sinh(np.linspace(-14, 14, 97))
FALLING = "write a debt as negative assets"

# For each node, the lowest (side 1) or highest (side -1) state whose next is on that side of a target.
Reaching = Callable[[Array, int], Array]


class Move(NamedTuple):
    """A step's nodes, which may be fewer than its layout's, and its declared limits."""

    setting: Setting
    equations: Equations
    mass: Array  # probability times weight, rows by nodes
    next_row: Array
    possible: Array | None  # the nodes with a positive probability, if not all have
    floor: Array | None
    ceiling: Array | None

    def tightest(self, declared: Array | None, limits: Array, side: int) -> Array:
        """The tightest of the nodes' limits and a declared one."""
        tighter = np.maximum if side > 0 else np.minimum
        if self.possible is not None:
            limits = np.where(self.possible, limits, -side * np.inf)
        found = tighter.reduce(limits, 1)
        found = filled(found, (self.setting.layout.count, found.shape[1]))
        return found if declared is None else tighter(declared, found)

    def lowest(self, reaching: Reaching, ahead: Array) -> Array:
        return self.tightest(self.floor, reaching(at_nodes(lone(ahead), self.next_row), 1), 1)

    def limits(self, reaching: Reaching, ahead: Limits) -> Limits:
        lowest, highest = self.lowest(reaching, ahead.lowest), self.ceiling
        if ahead.highest is not None:
            highest = self.tightest(highest, reaching(at_nodes(ahead.highest, self.next_row), -1), -1)
        if not everywhere(lowest < np.inf) or (highest is not None and (highest < lowest).any()):
            raise self.setting.error("there is no state from which every node leads to a feasible one")
        if self.equations.felicity is None:
            return Limits(lowest, highest)
        states = shape_probes(lowest, highest)
        slope, curvature = self.equations.felicity(states)
        convex = np.any(curvature * np.abs(states) > NEGLIGIBLE * np.abs(slope))
        return Limits(lowest, highest, not convex, bool(np.any(curvature < 0)))

    def at(self, x: Array, rows: Array | None, lowest: Array) -> tuple[Equations, Array]:
        """The equations for some rows, and the states with an axis for nodes."""
        equations = self.equations if rows is None or len(lowest) == 1 else self.setting.equations(rows)
        # Rounding can leave a state just outside the domain of a root or a log.
        return equations, np.maximum(x, pick(lowest, rows))[:, None, :]

    def expected(self, terms: Array) -> Array:
        """The weighted mean of terms at the layout's own nodes."""
        layout, weight = self.setting.layout, 1.0 if self.equations.weight is None else self.equations.weight
        return filled((layout.probability[:, :, None] * weight * terms).sum(1), (layout.count, np.shape(terms)[2]))

    def logs(self, ahead: Array) -> Array:
        layout, own = self.setting.layout, 0.0 if self.equations.logs is None else self.equations.logs
        return self.expected(ahead[layout.next_row]) + column(own, layout.count)

    def log_growth(self, logs: Array) -> Array:
        """The term that log utility adds to a normalised value, given the successor's `logs`."""
        if not logs.any() or self.equations.growth is None:
            return np.float64(0)
        if not np.all(self.equations.growth > 0):
            raise self.setting.error(
                "with log utility, the growth of the normalising state must be a positive constant"
            )
        return self.expected(logs[self.setting.layout.next_row] * np.log(self.equations.growth))

    def carry_back(self, kinks: Kinks, sides: Array, lowest: Array, rows_ahead: int) -> Kinks:
        """Each of the successor's kinks comes back once for every node that leads to it, weaker by that node's share.

        `sides` are the states that lead to theirs: 2 by rows by nodes by kinks, a monotone piece at a time.
        """
        count, ahead = len(lowest), kinks.data
        if sides.shape[3] > len(kinks):
            ahead = np.tile(ahead, sides.shape[3] // len(kinks))
        share = (self.mass / np.add.reduce(self.mass, 1, keepdims=True))[:, :, None]
        data = np.empty((5, count, self.mass.shape[1], ahead.shape[1]))
        data[:2], data[2], data[3] = sides, share * ahead[2], ahead[3]
        data[4] = 0 if count == 1 else np.arange(count)[:, None, None]
        found = (data[1] > lowest[:, :, None]) & (data[2] > NEGLIGIBLE)
        if rows_ahead > 1:
            found &= self.next_row[:, :, None] == ahead[4]
        return Kinks(data.reshape(5, -1).take(found.ravel().nonzero()[0], 1))


def read_move(setting: Setting, equations: Equations, reaching: Reaching) -> Move:
    layout, mass = setting.layout, setting.layout.probability
    possible = None if smallest(mass) > 0 else mass[:, :, None] > 0
    if equations.weight is not None:
        mass = mass * by_node(equations.weight, layout.nodes)[:, :, 0]
        if not smallest(mass) >= 0:
            raise setting.error("the weight must be a number that is not negative", "weight")
    move, ends = Move(setting, equations, mass, layout.next_row, possible, None, None), []
    for own, passed, side in (
        (equations.floor, equations.next_floor, 1),
        (equations.ceiling, equations.next_ceiling, -1),
    ):
        end = None if own is None else move.tightest(None, by_node(own, layout.nodes), side)
        ends.append(end if passed is None else move.tightest(end, reaching(passed, side), side))
    return move if ends[0] is ends[1] is None else move._replace(floor=ends[0], ceiling=ends[1])


def shape_probes(lowest: Array, highest: Array | None) -> Array:
    states = np.where(lowest[:, :, None] > -np.inf, lowest[:, :, None] + SHAPE_PROBES, TWO_SIDED_PROBES)
    return states if highest is None else np.minimum(states, highest[:, :, None])
