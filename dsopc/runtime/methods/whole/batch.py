"""A stage as the file writes it, at many states at once: Q = E[utility + weight v_next(transitions)].

Each function takes the continuous states, the controls, and the shocks whose distributions depend on either:
    utility; weighting; expansion, the growth of the `normalize` state; transition, a list with one for each state;
    lines: for each constraint that is affine in the last control that it names, a level and a slope;
    owners: the places of those controls; slacks: all the other constraints, which must not be negative;
    motion: the slopes in the last control of those transitions whose places are in `affine`; `moved` has the places of
    all that depend on it.
Beside them are `states` and `controls`, their numbers; `idle`, which says of each control where it has no effect; and
the `allowed`, `taste` and `logs` of other steps. With no continuous state, one stands in that nothing reads.

Arrays are candidates by nodes by problems. A problem is a row, with its shocks seen and its choice made, and a state.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.layout import nearest_nodes, not_a_node
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled
from dsopc.runtime.numerics.lazy import kept, lazy
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME, WORST
from dsopc.runtime.steps.contract import Limits, Valuation


class Sequel(NamedTuple):
    """Where some candidates lead."""

    arguments: tuple[Array, ...]
    probability: Array
    states: list[Array]
    rows: Array
    stray: Any  # a discrete state's name, nodes and values, and where those are not among the nodes; or None


@kept
def finite_limits(ahead: Limits) -> list[tuple[int, int, Array]]:
    return [
        (axis, side, limit[0] if everywhere(limit == limit[0]) else limit)
        for side, limits in ((1, ahead.lowest), (-1, ahead.highest))
        for axis, limit in enumerate(() if limits is None else limits.T)
        if anywhere(side * limit > -np.inf)
    ]


class Batch:
    def __init__(
        self, step: Any, rows: Array, states: tuple[Array, ...], ahead: Limits, fixed: tuple[Array, ...] = ()
    ) -> None:
        """`fixed` are the first few controls, where those are given."""
        self.step, self.rows, self.states, self.ahead, self.fixed = step, rows, states, ahead, fixed
        setting, layout = step.setting, step.setting.layout
        self.equations = step.in_any_row or setting.calibration.call(setting.plan.equations, self.names)
        self.probability, self.next_row = self.own(layout.probability), self.own(layout.next_row)
        self.limited = finite_limits(ahead)

    @lazy
    def names(self) -> dict[str, Array]:
        setting = self.step.setting
        return {**setting.parameters, **{name: self.own(each) for name, each in setting.layout.variables.items()}}

    @lazy
    def size(self) -> Array:
        return reduce(np.add, map(np.abs, self.states))

    @property
    def straight_edge(self) -> bool:
        edge = self.ahead.edge
        return edge is not None and edge.axis in self.equations.affine and {edge.axis} >= set(self.equations.moved)

    @property
    def searched(self) -> bool:
        """Whether some constraint is not among the bounds on the controls."""
        curved = any(end[0] not in self.equations.affine for end in self.limited)
        return bool(self.equations.slacks or curved or (self.ahead.edge and not self.straight_edge))

    def own(self, values: Array) -> Array:
        """An array of the layout's, as nodes by problems."""
        return values.T if len(values) == 1 else values.T.take(self.rows, 1)

    def take(self, index: Array | None, *more: Array) -> "Batch":
        """Some of the problems, with more of their controls fixed."""
        if index is None:
            return self
        states, fixed = (tuple([each.take(index) for each in part]) for part in (self.states, self.fixed))
        return Batch(self.step, self.rows.take(index), states, self.ahead, fixed + more)

    def move(self, *controls: Array) -> Sequel:
        step, stage, layout = self.step, self.step.setting.stage, self.step.setting.layout
        arguments, probability, rows, stray = (
            (*self.states, *self.fixed, *controls),
            self.probability,
            self.next_row,
            None,
        )
        if step.varying:
            call, unit = step.setting.calibration.call, step.setting.calibration.blueprint.normalize
            given = (
                *zip(stage.received, self.states, strict=False),
                *zip(stage.controls, arguments[len(self.states) :], strict=True),
            )
            names = {**self.names, **dict(given), unit: np.float64(1)}
            for name in stage.late_shocks:
                values, chances = (
                    by_index(each, layout.indices[name][0]) for each in call(stage.shocks[name], names)[:2]
                )
                names[name], arguments, probability = values, (*arguments, values), probability * chances
            for name in stage.late_sets:
                (nodes, stride), values = step.strides[name], call(stage.sets[name], names)
                index, wrong = nearest_nodes(values, nodes)
                rows, stray = rows + stride * index, (name, nodes, values, wrong) if wrong.any() else stray
        return Sequel(arguments, probability, self.equations.transition(*arguments), rows, stray)

    def ends(self, rows: Array) -> list[tuple[int, int, Array]]:
        """The finite limits on the next states: the place of each state, 1 for a floor or -1, and the limit."""
        return [(axis, side, limit[rows] if limit.ndim else limit) for axis, side, limit in self.limited]

    def edge(self, states: Sequence[Array], rows: Array) -> list[tuple[int, int, Array]]:
        """Likewise the edge, if there is one."""
        edge = self.ahead.edge
        return [] if edge is None else [(edge.axis, edge.side, edge(states, rows))]

    def margin(self, move: Sequel) -> Array:
        """The least slack in the constraints that the bounds on the controls do not already meet."""
        slacks = list(self.equations.slacks(*move.arguments)) if self.equations.slacks else []
        ends = [end for end in self.ends(move.rows) if end[0] not in self.equations.affine]
        ends += [] if self.straight_edge else self.edge(move.states, move.rows)
        slacks += [move.states[axis] - limit if side > 0 else limit - move.states[axis] for axis, side, limit in ends]
        if self.step.sparse:
            slacks = [np.where(move.probability > 0, each, np.inf) for each in slacks]
        # A slack that is undefined is not met.
        return np.fmax(reduce(np.minimum, [self.spread(each, move).min(-2) for each in slacks or [np.inf]]), -np.inf)

    def spread(self, terms: Array, move: Sequel) -> Array:
        """With every axis, though those that it does not vary along may stay of length 1."""
        shape = np.broadcast(self.rows[None, None], terms, *move.arguments).shape
        return filled(terms, shape) if np.asarray(terms).dtype == float else np.broadcast_to(terms, shape)

    def clipped(self, move: Sequel) -> list[Array]:
        """The next states, which rounding may have left just outside their limits."""
        states = [np.asarray(each, float) for each in move.states]
        for axis, side, limit in self.ends(move.rows) + self.edge(states, move.rows):
            limit = np.where(side * limit < np.inf, limit, 0.0) if limit.ndim or side * limit == np.inf else limit
            states[axis] = (np.maximum if side > 0 else np.minimum)(states[axis], limit)
        return states

    def weight(self, move: Sequel) -> Array:
        return 1.0 if self.equations.weighting is None else self.equations.weighting(*move.arguments)

    def ahead_terms(self, ahead: Valuation, move: Sequel) -> Array:
        """At each node, the weight times the next value."""
        *states, rows = (each.reshape((1,) * (3 - each.ndim) + each.shape) for each in (*self.clipped(move), move.rows))
        terms, equations = np.maximum(ahead.at(*states, rows=rows), WORST), self.equations
        if equations.expansion is not None and ahead.level.logs.any():
            terms = terms + ahead.level.logs[move.rows, 0] * np.log(equations.expansion(*move.arguments))
        return terms if equations.weighting is None else terms * self.weight(move)

    def tilted(self, ahead: Valuation, move: Sequel) -> Array:
        """The probabilities with which a small change in the next values counts."""
        if (attitude := self.step.setting.attitude) is None:
            return move.probability
        terms = self.ahead_terms(ahead, move) + (
            self.equations.utility(*move.arguments) if self.equations.drawn_utility else 0.0
        )
        return attitude.tilt(self.spread(terms + 0 * move.probability, move), move.probability, -2).probability

    def worth(self, ahead: Valuation, *controls: Array) -> Array:
        """Q, as candidates by problems: minus infinity where they are infeasible, and `WORST` at a pole."""
        equations, move, attitude = self.equations, self.move(*controls), self.step.setting.attitude
        terms, utility = (
            self.ahead_terms(ahead, move),
            equations.utility and np.maximum(equations.utility(*move.arguments), WORST),
        )
        if attitude is None:
            terms = (terms if utility is None else terms + utility) * move.probability
            terms = np.where(move.probability > 0, terms, 0.0) if self.step.sparse else terms
        else:
            # Utility that is known before the draw stays outside.
            inside, outside = (utility, 0.0) if equations.drawn_utility else (0.0, 0.0 if utility is None else utility)
            terms = self.spread(np.fmax(terms + inside, WORST) + 0 * move.probability, move)
            terms = attitude.tilt(terms, move.probability, -2, False).value + outside
        found = np.fmax(self.spread(terms, move).sum(-2), WORST)
        if self.searched:
            found = np.where(self.margin(move) >= -SAME * (self.size + NEGLIGIBLE**0.5), found, -np.inf)
        if move.stray is not None:
            name, nodes, values, wrong = move.stray
            if (wrong := wrong & (move.probability > 0) & (found > WORST)[:, None]).any():
                message = not_a_node(name, np.broadcast_to(values, wrong.shape)[wrong][0], nodes)
                raise self.step.setting.error(message, "transitions")
        return found


def by_index(values: Array, index: Array) -> Array:
    """A distribution's own last axis, as the axis of nodes."""
    values = values.reshape((1,) * (4 - values.ndim) + values.shape)
    return np.moveaxis(values[:, 0], -1, 1)[:, index]
