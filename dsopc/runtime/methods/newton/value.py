"""A stage that `newton` solved. Its value and its decisions are found when asked for, against its table ahead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.discount import Discounted
from dsopc.runtime.methods.newton.budget.endogenous import along_lines, control_on_lines
from dsopc.runtime.methods.newton.budget.points import has_budget
from dsopc.runtime.methods.newton.budget.spending import spent_controls
from dsopc.runtime.methods.newton.errors import HELD_STEP, condition_errors, control_distance
from dsopc.runtime.methods.newton.local import Task
from dsopc.runtime.methods.newton.memory import Memory
from dsopc.runtime.methods.newton.moves import JetFunction, expectation, moved_by, spread_out
from dsopc.runtime.methods.newton.pooling import POOLED_PROBLEMS, pooled_jets
from dsopc.runtime.methods.newton.sensitivity import Sensitivity
from dsopc.runtime.methods.newton.starts import (
    GUESS_SETTLED,
    Proposal,
    cold_start,
    decide,
    finished,
    guessed_problems,
    propose,
)
from dsopc.runtime.methods.newton.step import SmoothStep, compact
from dsopc.runtime.methods.newton.surface import Surface
from dsopc.runtime.methods.whole.bellman import Bellman
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.policy import Decisions, subset
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import WORST
from dsopc.runtime.steps.contract import Valuation
from dsopc.runtime.steps.effort import Effort, Span
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level

# A search ends with a step of this share of the root of the error allowed, since a table bends sharply about a kink.
# With one state its knots are closer, and it bends more sharply still.
SETTLED_SHARES = (0.03, 0.16)
# Endogenous gridpoints pay where a line has at least one point asked for to so many of its knots.
KNOTS_PER_POINT = 6
# So few problems are each given a line of their own for a first guess, which is quicker than a grid of guesses.
FEW_PROBLEMS = 60
# Within this share of the scale from the pole of a state that no control moves, a table is not held to its accuracy.
NEAR_POLE = 0.02


class Spans(NamedTuple):
    states: Sequence[Span]
    controls: Sequence[Span]
    outgoing: Sequence[Span]


def undiscounted(value: Any) -> tuple[float, Any]:
    return (value.step.factor, value.successor) if isinstance(value, Discounted) else (1.0, value)


def is_worthless(value: Any) -> bool:
    """Whether it is the end of a life that leaves no bequest."""
    if not isinstance(value, Conditioned):
        return not isinstance(value, Discounted)
    return value.ahead is None and "utility" not in value.step.derivatives and is_worthless(value.successor)


def jet_function(value: Any) -> JetFunction:
    if isinstance(value, Discounted):
        return lambda rows, states: value.step.factor * value.successor.jet(rows, states)
    if isinstance(value, Conditioned):
        return value.jet
    return lambda rows, states: np.zeros((1 + len(states), *[1] * rows.ndim))


@dataclass(frozen=True, eq=False)
class Conditioned(Solved):
    step: SmoothStep
    effort: Effort
    logs_ahead: Array
    grid: Grid  # a coarse one of the incoming states
    ahead: Surface | None = None
    earlier: Proposal | None = None  # the guesses of a similar decision, from which its own start
    depth: int = 0  # how many solutions of this stage led to this one
    due: Sequence[int] = ()  # for each axis of its table, the depth of the next audit
    drift: float = np.inf  # how far its table is from the guide's
    mended: float = 0.0
    unresolved: float = 0.0
    sensitivity: Sensitivity | None = None  # that its last audit used
    memory: Memory | None = None  # only while a fixed point is sought

    @lazy
    def spans(self) -> Spans:
        return spans_of(self.step, self.effort)

    @property
    def scale(self) -> float:
        return self.spans.states[0].scale if self.spans.states else 1.0

    @lazy
    def logs(self) -> Array:
        return (
            self.step.logs(self.logs_ahead)
            if self.step.setting.calibration.blueprint.normalize
            else 0 * self.logs_ahead
        )

    @property
    def logs_by_row(self) -> Array:
        return self.logs_ahead[:, 0] if anywhere(self.logs_ahead != 0) else None

    @lazy
    def on_lines(self) -> bool:
        """Whether endogenous gridpoints apply."""
        return self.ahead is not None and has_budget(self.step, self.ahead.grid)

    @lazy
    def task(self) -> Task:
        sizes = np.array([each.scale for each in (*self.spans.states, *self.spans.controls)])
        error, share = max(2.5 * self.effort.kinked_error, HELD_STEP), SETTLED_SHARES[len(self.spans.outgoing) > 1]
        return Task(self.step, self.ahead, self.logs_by_row, sizes, error, max(share * error**0.5, error))

    @lazy
    def bellman_ahead(self) -> Bellman:
        """The stage rule by comparing values, which takes over where Newton steps fail."""
        ranges, ahead = self.outlook.limits.objective, self.ahead
        if ahead is None:
            return Bellman(self.step, ranges, self.successor.valuation, self.scale)
        return Bellman(
            self.step,
            ranges._replace(ahead=ahead.region),
            Valuation(ahead, Level(0 * self.logs_ahead, self.logs_ahead)),
            self.scale,
        )

    @lazy
    def guess(self) -> Proposal | None:
        if not self.step.equations.controls or self.effort.scan:
            return None
        if not self.on_lines:
            return propose(self.task, self.bellman_ahead, self.grid, self.earlier)
        controls = control_on_lines(self.task._replace(error=GUESS_SETTLED), *guessed_problems(self.step, self.grid))[0]
        return Proposal(self.grid, controls.reshape(1, -1, *map(len, self.grid.knots)))

    def examples(self) -> tuple[Array, tuple[Array, ...], Array]:
        """Some problems from all over its states, and their controls, roughly."""
        if not self.on_lines:
            return *guessed_problems(self.step, self.grid), self.guess.flat  # type: ignore[union-attr]
        problems = self.step.inner(*self.grid.problems([each[::2] for each in self.grid.knots]))
        return *problems, control_on_lines(self.task._replace(error=GUESS_SETTLED), *problems)[0]

    def start(self, rows: Array, states: tuple[Array, ...]) -> Array:
        shape = self.step.equations.controls, len(rows)
        if not self.effort.scan and len(rows) <= FEW_PROBLEMS and self.on_lines:
            return control_on_lines(self.task._replace(error=self.task.error**0.5), rows, states)[0]
        return np.full(shape, np.nan) if self.guess is None else self.guess(rows, states)

    def solve(self, rows: Array, states: tuple[Array, ...], start: Array = None) -> tuple[Array, Array]:
        """The controls and the jet at vectors of inner rows and states."""
        start = self.start(rows, states) if start is None else start
        return decide(self.task, self.bellman_ahead, start, rows, states, self.effort.scan, self.covers)

    def controls(self, rows: Array, states: tuple[Array, ...]) -> Array:
        """Likewise for a caller: more closely, and so that they meet every constraint."""
        task = self.task._replace(settled=self.task.error)

        def plainly(rows: Array, states: tuple[Array, ...]) -> Array:
            start = self.start(rows, states)
            controls = decide(task, self.bellman_ahead, start, rows, states, self.effort.scan, self.covers)[0]
            return finished(task, rows, states, controls)

        if not (self.on_lines and len(rows)) or self.effort.scan:
            return plainly(rows, states)
        # Where the control moves a second state, a line of one's own costs more than Newton steps.
        fast = spent_controls if len(self.step.equations.moved) > 1 or task.ahead.flat else control_on_lines
        found, sure = fast(task, rows, states)
        if not everywhere(sure):
            found[:, ~sure] = plainly(rows[~sure], subset(states, ~sure))
        return found

    def jets_at(self, rows: Array, states: tuple[Array, ...]) -> Array:
        """The jet alone, at a few problems."""
        found = along_lines(self.task, rows, states, False) if self.on_lines else np.array(np.nan)
        return self.solve(rows, states)[1] if anywhere(np.isnan(found)) else found

    def moved(self, rows: Array, states: Sequence[Array], *controls: Array) -> Array:
        """The jet in inner rows, if there is no control or these have no effect."""
        region = self.ahead.region if self.ahead else self.outlook.limits.objective.ahead
        reached = moved_by(self.step, "jets", region.lowest.shape[1], rows, *states, *controls)
        ahead = (jet_function(self.successor) if self.ahead is None else self.ahead.jet)(reached.rows, reached.states)
        if controls:
            ahead = np.where(region.holds(reached.rows, reached.states), ahead, np.nan)
        return expectation(self.step, reached, ahead, self.logs_by_row, rows, states)

    def shortcut(self, rows: Array, states: Sequence[Array], shape: tuple[int, ...]) -> Array:
        """A decision's jet by a fast path, with NaN wherever none applies."""
        step, task, size = self.step, self.task, math.prod(shape)
        if self.on_lines:
            cash, saving = step.equations.budget
            lines = np.broadcast(rows, *states[:cash], *states[cash + 1 :]).size
            if lines * len(task.ahead.grid.knots[saving]) <= KNOTS_PER_POINT * size:
                return along_lines(task, rows, states, self.effort.scan)
        if self.effort.scan and size > POOLED_PROBLEMS:
            if len(step.idle) and step.idle[:, rows].all():
                first = rows.ravel()[:1], tuple([x.ravel()[x.size // 2, None] for x in states])
                return self.moved(rows, states, *cold_start(task, *first)[:, 0])
            if np.isfinite(step.exchange_rates[rows]).all():
                jets = pooled_jets(task, lambda *own: self.solve(*own)[1], *flattened(rows, states))
                return jets.reshape(-1, *shape)
        return np.full((1 + len(states), *shape), np.nan)

    @property
    def scans_each(self) -> bool:
        """Whether, where the value need not be concave, many of its problems would each take a scan."""
        step = self.step
        if not step.equations.controls:
            return self.ahead is None and getattr(undiscounted(self.successor)[1], "scans_each", False)
        idle = step.idle.all(0) if len(step.idle) else False
        return not (self.on_lines or (idle | np.isfinite(step.exchange_rates) | ~step.allowed).all())

    def inner_jet(self, rows: Array, states: Sequence[Array]) -> Array:
        if not self.step.equations.controls:
            return self.moved(rows, states)
        shape = np.broadcast(rows, *states).shape
        found = self.shortcut(rows, states, shape).reshape(1 + len(states), -1)
        if not anywhere(missing := np.isnan(found)):
            return found.reshape(-1, *shape)
        left = np.flatnonzero(missing.any(0))
        if self.memory is not None and len(left) == found.shape[1] and len(shape) > len(states):
            start = self.memory.recall(states, shape)
            controls, found = self.solve(
                *flattened(rows, states), None if start is None else start.reshape(len(start), -1)
            )
            self.memory.keep(states, controls.reshape(-1, *shape))
        else:
            rows, states = flattened(rows, states)
            found[:, left] = self.solve(rows[left], subset(states, left))[1]
        return found.reshape(-1, *shape)

    def jet(self, rows: Array, states: Sequence[Array]) -> Array:
        """The value on arrival and its derivatives; NaN where nothing is feasible. All have equally many axes."""
        step = self.step
        if step.width == 1:
            return self.inner_jet(rows, states)
        inner = np.add.outer(np.arange(step.width), rows * step.width)
        # Each choice may have a fast path of its own.
        parts = [self.inner_jet(inner[own :: step.options], [x[None] for x in states]) for own in range(step.options)]
        shape = np.broadcast(inner, *states).shape
        found = np.stack(parts, 2).reshape(-1, *shape)
        found = np.where(step.allowed[inner], found, np.nan).reshape(len(found), len(step.seen), step.options, -1)
        values, chances = step.chances(np.nan_to_num(found[0], nan=-np.inf, neginf=-np.inf))
        slopes = np.where(chances > 0, chances * found[1:], 0.0).sum(2)
        values, seen = step.observed(np.where(values > -np.inf, values, np.nan))
        return np.concatenate((values[None], (seen * slopes).sum(1))).reshape(-1, *shape[1:])

    def at(self, *states: Array, rows: Array | None = None) -> Array:
        """The jet, for arguments as a `Value` takes them."""
        rows = np.arange(self.grid.count) if rows is None else rows
        rows, whole = spread_out(rows[:, None] if rows.ndim == 1 and states[0].ndim == 2 else rows, states)
        return filled(self.jet(compact(rows), whole), (1 + len(states), *rows.shape))

    @lazy
    def valuation(self) -> Valuation:
        return Valuation(
            lambda *states, rows=None: np.fmax(self.at(*states, rows=rows)[0], WORST), Level(0 * self.logs, self.logs)
        )

    def marginal(self, *states: Array, rows: Array | None = None) -> tuple[Array, ...]:
        """The first derivatives alone, since no step before this one asks for more."""
        return tuple(self.at(*states, rows=rows)[1:])

    @lazy
    def decisions(self) -> Decisions:
        return Decisions(self.bellman_ahead, self.grid, self.controls)

    @property
    def fanout(self) -> int:
        """How many values ahead, or decisions, one of its own takes."""
        return self.step.width * (
            1 if self.step.equations.controls else self.step.nodes * (1 if self.ahead else fanout_of(self.successor))
        )

    def euler_errors(self, place: int) -> tuple[Array, Array, Array]:
        problems = self.decisions.tested()
        return condition_errors(self.task, jet_function(self.successor), *problems, self.controls(*problems), place)

    @lazy
    def poles_passed(self) -> list[int]:
        """The states of which each alone gives an outgoing one, at whose limit the value's slope is infinite."""
        sources = [
            {by[0] for by, _ in self.step.derivatives.get(f"next{axis}", ())}
            for axis, each in enumerate(self.ahead.grid.coordinates if self.ahead else ())
            if each.singular
        ]
        return [axis for axis in range(len(self.grid.coordinates)) if {axis} in sources]

    def covers(self, rows: Array, states: Sequence[Array]) -> Array:
        found = self.grid.covers(rows, states, self.spans.states)
        for axis in self.poles_passed:
            own = self.grid.coordinates[axis]
            found = found & (np.abs(own.offset(self.grid.offsets(states, rows)[axis], rows)) >= NEAR_POLE * own.scale)
        if self.ahead is not None and len(self.ahead.reach) == len(states):
            for x, (low, high) in zip(states, self.ahead.reach, strict=True):
                found = found & (x >= low) & (x <= high) if low > -np.inf or high < np.inf else found
        return found

    def tables(self) -> dict[str, Array]:
        found = {"logs": self.logs_ahead, "scan": self.effort.scan}
        if self.ahead is not None:
            grid, (lead, units, *_) = self.ahead.grid, self.ahead.transform
            found |= {"values": self.ahead.data.swapaxes(0, 1).reshape(grid.count, -1), "lead": lead, "units": units}
            found |= {
                "singular": [each.singular for each in grid.coordinates],
                **{f"knots{axis}": each for axis, each in enumerate(grid.knots)},
            }
        return found

    def distance(self, other: "Conditioned") -> float:
        """The largest relative difference between two solutions' controls."""
        if not self.step.equations.controls:
            return 0.0
        problems = self.decisions.tested()
        return control_distance(self.task, self.controls(*problems), other.controls(*problems))


def flattened(rows: Array, states: Sequence[Array]) -> tuple[Array, tuple[Array, ...]]:
    rows, states = spread_out(rows, states)
    return rows.ravel(), tuple([each.ravel() for each in states])


def fanout_of(value: Any) -> int:
    return getattr(undiscounted(value)[1], "fanout", 1)


def spans_of(step: SmoothStep, effort: Effort) -> Spans:
    own = Spans(*effort.spans[step.setting.stage.name])
    # The terminal value is a function of what the last stage passes on.
    return own if step.setting.plan is step.setting.stage.general else Spans(own.outgoing, (), own.outgoing)
