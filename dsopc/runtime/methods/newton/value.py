"""A stage that `newton` solved. Its value and its decisions are found when asked for, against its table ahead."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.discount import Discounted
from dsopc.runtime.methods.newton.maximise import Task, maximise
from dsopc.runtime.methods.newton.moves import JetFunction, compact, expectation
from dsopc.runtime.methods.newton.starts import Proposal, decide, finished
from dsopc.runtime.methods.newton.surface import Surface
from dsopc.runtime.methods.whole.bellman import Bellman
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.policy import Decisions
from dsopc.runtime.methods.whole.step import GeneralStep
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import lazy
from dsopc.runtime.numerics.tolerances import WORST
from dsopc.runtime.steps.contract import Valuation
from dsopc.runtime.steps.effort import Effort, Span
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level

# A control whose step is below this is held by a limit.
HELD_STEP = 1e-8


class Spans(NamedTuple):
    states: Sequence[Span]
    controls: Sequence[Span]
    outgoing: Sequence[Span]


def jet_function(value: Any) -> JetFunction:
    if isinstance(value, Discounted):
        return lambda rows, states: value.step.factor * value.successor.jet(rows, states)
    if isinstance(value, Conditioned):
        return value.jet
    return lambda rows, states: np.zeros((1 + len(states), *[1] * rows.ndim))


@dataclass(frozen=True, eq=False)
class Conditioned(Solved):
    step: GeneralStep
    effort: Effort
    logs_ahead: Array
    grid: Grid  # a coarse one of the incoming states
    ahead: Surface | None = None
    guess: Proposal | None = None
    depth: int = 0  # how many solutions of this stage led to this one
    mended: float = 0.0
    unresolved: float = 0.0
    # While a fixed point is sought, the same problems come again and again. These are their last answers, by number.
    memory: dict[int, Array] | None = None

    @property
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

    @lazy
    def task(self) -> Task:
        sizes = np.array([each.scale for each in (*self.spans.states, *self.spans.controls)])
        settled = max(2.5 * self.effort.kinked_error, HELD_STEP)
        return Task(self.step, self.ahead, self.logs_ahead[:, 0] if self.logs_ahead.any() else None, sizes, settled)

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

    def solve(self, rows: Array, states: tuple[Array, ...]) -> tuple[Array, Array]:
        """The controls and the jet at vectors of inner rows and states."""
        memory = {} if self.memory is None else self.memory
        start = memory.get(len(rows))
        if start is None:
            start = np.nan if self.guess is None or self.effort.scan else self.guess(rows, states)
        found = decide(
            self.task,
            self.bellman_ahead,
            filled(start, (self.step.equations.controls, len(rows))),
            rows,
            states,
            self.effort.scan,
            self.covers,
        )
        memory[len(rows)] = found[0]
        return found

    def inner_jet(self, rows: Array, states: Sequence[Array]) -> Array:
        if not self.step.equations.controls:
            ahead = jet_function(self.successor) if self.ahead is None else self.ahead.jet
            return expectation(self.step, ahead, self.task.logs, self.bellman_ahead.ranges.ahead, rows, states)
        rows, *spread = np.broadcast_arrays(rows, *states)
        return self.solve(rows.ravel(), tuple([each.ravel() for each in spread]))[1].reshape(-1, *rows.shape)

    def jet(self, rows: Array, states: Sequence[Array]) -> Array:
        """The value on arrival and its derivatives; NaN where nothing is feasible. All have equally many axes."""
        step = self.step
        if step.width == 1:
            return self.inner_jet(rows, states)
        inner = np.add.outer(np.arange(step.width), rows * step.width)
        found = self.inner_jet(inner, [x[None] for x in states])
        shape = np.broadcast_shapes(inner.shape, found.shape[1:])
        found = np.where(step.allowed[inner], found, np.nan).reshape(len(found), len(step.seen), step.options, -1)
        values, chances = step.chances(np.nan_to_num(found[0], nan=-np.inf, neginf=-np.inf))
        slopes = np.where(chances > 0, chances * found[1:], 0.0).sum(2)
        return (step.seen @ np.concatenate((np.where(values > -np.inf, values, np.nan)[None], slopes))).reshape(
            -1, *shape[1:]
        )

    def at(self, *states: Array, rows: Array | None = None) -> Array:
        """The jet, for arguments as a `Value` takes them."""
        rows = np.arange(self.grid.count) if rows is None else rows
        rows, *spread = np.broadcast_arrays(rows[:, None] if rows.ndim == 1 and states[0].ndim == 2 else rows, *states)
        return filled(self.jet(compact(rows), spread), (1 + len(states), *rows.shape))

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
        return Decisions(
            self.bellman_ahead, self.grid, lambda rows, x: finished(self.task, rows, x, self.solve(rows, x)[0])
        )

    @property
    def fanout(self) -> int:
        """How many values ahead, or decisions, one of its own takes."""
        return self.step.width * (
            1 if self.step.equations.controls else self.step.nodes * (1 if self.ahead else fanout_of(self.successor))
        )

    def euler_errors(self, place: int) -> tuple[Array, Array, Array]:
        """First states; a control's step there, once the gradient ahead is exact; and where a limit holds it."""
        (rows, states), table, exact = self.decisions.tested(), self.task.ahead, jet_function(self.successor)
        controls = self.solve(rows, states)[0]
        ahead = SimpleNamespace(
            grid=table.grid, region=table.region, curved=lambda *own: (exact_at(exact, *own), table.curved(*own)[1])
        )
        moved = maximise(self.task._replace(ahead=ahead), rows, states, controls, 1)[0][place] - controls[place]
        errors = np.abs(moved) / (
            np.abs(controls[place]) + 0.1 * self.spans.controls[place].scale + 0.1 * np.abs(controls).sum(0)
        )
        kept = np.isfinite(errors)
        return (
            states[0][kept],
            np.where(errors > HELD_STEP, errors, np.nan)[kept],
            errors[kept] <= HELD_STEP,
        )

    def covers(self, rows: Array, states: Sequence[Array]) -> Array:
        return self.grid.covers(rows, states, self.spans.states)

    def tables(self) -> dict[str, Array]:
        found = {"logs": self.logs_ahead, "scan": self.effort.scan}
        if self.ahead is not None:
            grid, (lead, units) = self.ahead.grid, self.ahead.channels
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
        problems, sizes = self.decisions.tested(), self.task.sizes[-self.step.equations.controls :, None]
        mine, theirs = self.solve(*problems)[0], other.solve(*problems)[0]
        return float(
            np.fmax.reduce(
                np.abs(mine - theirs) / (np.abs(mine).sum(0) * sizes / sizes.sum() + np.abs(mine) + 0.1 * sizes),
                None,
                initial=0.0,
            )
        )


def exact_at(exact: JetFunction, rows: Array, states: Sequence[Array]) -> Array:
    rows, *spread = np.broadcast_arrays(rows, *states)
    return filled(exact(rows, spread), (1 + len(states), *rows.shape))


def fanout_of(value: Any) -> int:
    return getattr(value.successor if isinstance(value, Discounted) else value, "fanout", 1)


def spans_of(step: GeneralStep, effort: Effort) -> Spans:
    own = Spans(*effort.spans[step.setting.stage.name])
    # The terminal value is a function of what the last stage passes on.
    return own if step.setting.plan is step.setting.stage.general else Spans(own.outgoing, (), own.outgoing)
