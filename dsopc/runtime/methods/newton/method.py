"""Any number of states and controls, by their first-order conditions.

A whole stage is one step. A decision tabulates the value that follows it, with its gradient, over its outgoing states
(`tables`, `surface`). Its own value is never tabulated: wherever that is wanted, the conditions are solved against the
table (`maximise`), so that its own kinks are exact. A stage with no control is an expectation (`moves`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.methods.discount import Discounted
from dsopc.runtime.methods.newton.leverage import leverage_of
from dsopc.runtime.methods.newton.maximise import Task, maximise
from dsopc.runtime.methods.newton.moves import JetFunction, compact, expectation
from dsopc.runtime.methods.newton.starts import Proposal, decide, finished, improve
from dsopc.runtime.methods.newton.surface import Channels, Surface
from dsopc.runtime.methods.newton.tables import (
    first_surface_grid,
    grid_over,
    leaving_region,
    refined_surface,
    sampled,
    tabulate_jet,
    with_knots,
)
from dsopc.runtime.methods.whole.bellman import Bellman
from dsopc.runtime.methods.whole.grid import Grid
from dsopc.runtime.methods.whole.policy import Decisions, subset
from dsopc.runtime.methods.whole.step import GeneralStep, prepare_general
from dsopc.runtime.model.layout import Layout
from dsopc.runtime.model.options import Options
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import changed, lazy
from dsopc.runtime.numerics.tolerances import WORST
from dsopc.runtime.steps.contract import Limits, Method, Problem, Valuation
from dsopc.runtime.steps.effort import Effort, Span
from dsopc.runtime.steps.solved import Solved
from dsopc.runtime.steps.tails import Level

# A stage with no control gets a table ahead too, where it would otherwise call on more outcomes than this.
MOST_FANOUT = 500
# The step, in logs, of the grid of first guesses.
GUESS_STEP = 0.6
# A control whose step is below this is held by a limit.
HELD_STEP = 1e-8
# A guess takes at most so many steps from that of the age after.
GUESS_STEPS = 2
# A table is refined at these distances from the end of life, and its grid is kept for the ages between.
AUDITED_AGES = (0, 1, 2, 4, 8, 14, 22, 32)
AUDIT_INTERVAL = 16


class Spans(NamedTuple):
    states: Sequence[Span]
    controls: Sequence[Span]
    outgoing: Sequence[Span]


def prepare_newton(setting: Setting, arriving: Layout | None = None, thorough: bool = False) -> GeneralStep:
    """The limits of several controls or three states are costly to find, and seldom needed where some are declared."""
    step = prepare_general(setting, arriving)
    own = step.equations
    costly = own.controls > 1 or (own.controls and (own.slacks or (own.states > 2 and own.leaving)))
    return changed(step, relaxed=bool(costly) and not thorough)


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


def untabulated(problem: Problem, logs: Array) -> Conditioned:
    step, outlook, guide = problem.step, problem.outlook, problem.guide
    if guide is not None and guide.outlook.limits is outlook.limits:
        grid = guide.grid
    else:
        spans, region = spans_of(step, problem.effort).states, outlook.limits
        # Where no limit is known, guesses are still needed only where agents are.
        signed = np.array([each.sign for each in spans] or [0])
        lowest = np.where((region.lowest == -np.inf) & (signed > 0) & (region.edge is None), 0.0, region.lowest)
        grid = (
            grid_over(region._replace(lowest=lowest), spans, [True] * len(spans))
            if spans
            else Grid(len(lowest), (), ())
        )
        grid = with_knots(grid, GUESS_STEP, Effort(Options(), 1.0))
    return Conditioned(
        step, outlook, problem.successor, False, True, problem.effort, logs, grid, depth=guide.depth + 1 if guide else 0
    )


def guessed_problems(value: Conditioned) -> tuple[Array, tuple[Array, ...]]:
    rows, states = value.step.inner(*value.grid.problems())
    order = np.argsort(rows, kind="stable")
    return rows[order], subset(states, order)


def guessed_controls(value: Any) -> Array:
    return value.guess.controls.reshape(len(value.guess.controls), -1)


def with_table(value: Conditioned, ahead: Surface, guide: Conditioned | None) -> Conditioned:
    """With first guesses too, which start from those of the guide."""
    value = changed(value, ahead=ahead, guess=None)
    if not value.step.equations.controls or value.effort.scan:
        return value
    grid, (rows, states) = value.grid, guessed_problems(value)
    if guide is not None and guide.guess is not None and guide.grid is grid:
        found = maximise(value.task, rows, states, guessed_controls(guide), GUESS_STEPS)
        found[2][:] |= np.isfinite(found[1][0]) | np.isnan(guide.guess.controls[0]).ravel()
    else:
        found = maximise(value.task, rows, states, np.full((value.step.equations.controls, len(rows)), np.nan))
    improve(value.task, value.bellman_ahead, rows, states, found)
    controls = np.where(found[2], found[0], np.nan).reshape(len(found[0]), -1, *map(len, grid.knots))
    return changed(value, guess=Proposal(grid, controls))


def solve_newton(problem: Problem) -> Conditioned:
    step, effort, guide, successor = problem.step, problem.effort, problem.guide, problem.successor
    value, exact = untabulated(problem, logs_of(successor)), jet_function(successor)
    if not (step.equations.controls or problem.frozen or value.fanout > MOST_FANOUT):
        return value
    spans, later = value.spans.outgoing, guide and guide.ahead
    similar = later is not None and same_region(guide.outlook.limits.objective.ahead, problem.objective.ahead)
    similar = similar and (
        guide.step is step or step.equations.leaving is None or same_leaving(guide.step, step, spans)
    )
    region = later.region if similar else leaving_region(step, problem.objective.ahead, spans)
    audited = effort.audit and (
        len(spans) == 1 or not similar or value.depth in AUDITED_AGES or not value.depth % AUDIT_INTERVAL
    )
    if problem.frozen is not None:
        grid = problem.frozen.grid
    else:
        # With one state, kinks move from age to age faster than a grid could gather them.
        kept = similar and value.depth > 1 and not (audited and len(spans) == 1)
        grid = later.grid if kept else first_surface_grid(step, exact, region, spans, effort)
    jet = sampled(step, exact, grid, grid.knots)
    ahead, mended, unresolved = tabulate_jet(grid, region, jet), 0.0, 0.0
    if audited:
        leverage = None
        if step.equations.controls and not effort.scan:
            guide = with_table(value, ahead, guide)
            leverage = leverage_of(guide.task, *guessed_problems(guide), guessed_controls(guide))
        ahead, mended, unresolved = refined_surface(step, exact, ahead, jet, effort, leverage)
    return changed(with_table(value, ahead, guide), mended=mended, unresolved=unresolved)


def logs_of(value: Any) -> Array:
    if isinstance(value, Discounted):
        return value.step.factor * logs_of(value.successor)
    return value.logs if isinstance(value, Conditioned) else value.valuation.level.logs


def same_region(first: Limits, second: Limits) -> bool:
    parts = [(each.lowest, each.highest, each.edge and each.edge.values) for each in (first, second)]
    return all(map(np.array_equal, *parts))


def same_leaving(first: GeneralStep, second: GeneralStep, spans: Sequence[Span]) -> bool:
    states = [each.scale * np.array([0.3, 7.0]) ** (axis + 1) for axis, each in enumerate(spans)]
    return all(map(np.array_equal, first.equations.leaving(*states), second.equations.leaving(*states)))


def restore_newton(problem: Problem, tables: Mapping[str, Array]) -> Conditioned:
    effort = problem.effort._replace(scan=bool(tables["scan"]))
    value = untabulated(problem._replace(effort=effort), tables["logs"])
    if "values" not in tables:
        return value
    spans = value.spans.outgoing
    region, knots = (
        leaving_region(problem.step, problem.objective.ahead, spans),
        [tables[f"knots{axis}"] for axis in range(len(spans))],
    )
    grid = grid_over(region, spans, list(tables["singular"]), knots, effort.options.linear)
    data = tables["values"].reshape(grid.count, -1, *map(len, knots)).swapaxes(0, 1)
    return with_table(value, Surface(grid, region, Channels(int(tables["lead"]), tables["units"]), data), problem.guide)


NEWTON = Method(prepare_newton, solve_newton, None, restore_newton)
# The terminal value, which keeps no table.
NEWTON_BEQUEST = Method(prepare_newton, lambda problem: untabulated(problem, logs_of(problem.successor)))
