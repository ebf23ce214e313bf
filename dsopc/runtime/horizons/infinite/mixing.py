"""Several states or controls on an infinite horizon: Anderson mixing of one decision's table."""

from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.horizons.infinite.howard import ErrorMap, error_map
from dsopc.runtime.horizons.infinite.policy_iteration import limit_logs
from dsopc.runtime.horizons.infinite.ring import closed_tables
from dsopc.runtime.horizons.infinite.sweeping import FIRST_SWEEPS, MOST_PLAIN_TURNS, Sweeping
from dsopc.runtime.horizons.period import SolvedPeriod, solve_period
from dsopc.runtime.horizons.progress import report_progress
from dsopc.runtime.methods.newton.memory import Memory
from dsopc.runtime.methods.newton.surface import Surface
from dsopc.runtime.methods.newton.tables import sampled
from dsopc.runtime.methods.newton.value import Conditioned
from dsopc.runtime.methods.whole.grid import knot_lines
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.anderson import mixed_fixed_point
from dsopc.runtime.numerics.arrays import Array, everywhere, filled, largest
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.solved import end_of_life

# Plain periods from the end of life, which give the table the shape for which its grid and channels are chosen.
OPENING_TURNS = 2
# The step at which to stop: on a grid that will be refined, and by default on the last.
COARSE_STEP, FINAL_STEP = 3e-4, 8e-6
MOST_MIXED_TURNS, MOST_REFINED_GRIDS = 400, 4
# The grid is refined again only if that found an error of this many times the one allowed.
UNSETTLED_GRID = 30.0
# A table that is left with a step above this has not converged.
WORST_STEP = 1e-3
# A table is far off while a period changes the log of its lead by more than this.
FAR_RESIDUAL = 0.2
# A Howard step is about so many plain ones.
HOWARD_REACH = 25.0


class Mixing:
    """The state of the search: the latest value of each step, and the work done."""

    def __init__(self, period: SolvedPeriod, effort: Effort) -> None:
        self.period, self.values, self.effort, self.iterations = period.period, list(period.values), effort, 0
        self.place = max(index for index, value in enumerate(self.values) if getattr(value, "ahead", None))
        self.memory, self.sweeps = Memory(), FIRST_SWEEPS

    def solve(self, index: int, audit: bool = False) -> Any:
        """One step again, before the latest value of the next."""
        (method, step), value = self.period.steps[index], self.values[index]
        guide, successor = (
            value if isinstance(value, Conditioned) else None,
            self.values[(index + 1) % len(self.values)],
        )
        effort = self.effort._replace(audit=audit)
        return method.solve(
            Problem(
                step,
                self.period.outlooks[index],
                successor,
                effort,
                False,
                guide and changed(guide, earlier=None),
                guide and guide.ahead,
            )
        )

    def turn(self, audit: bool = False) -> None:
        """All the other steps, back from the decision's table, which forgets what it was made from."""
        self.iterations += 1
        report_progress()
        if self.iterations > (most := self.effort.options.max_iterations):
            raise ModelError(f"no convergence in the iterations allowed, {most:,}", ("horizon",), final=True)
        self.values[self.place] = changed(self.values[self.place], successor=None, memory=self.memory)
        for index in range(self.place - 1, self.place - len(self.values), -1):
            self.values[index] = self.solve(index % len(self.values), audit)

    def advance(self, audit: bool = False) -> None:
        self.turn(audit)
        self.values[self.place] = self.solve(self.place, audit)

    def audit(self) -> Array:
        """A period that refines the grids. Its jet is returned, to serve as the first step from the table before it."""
        before = self.values[self.place].ahead
        self.advance(audit=True)
        table = self.values[self.place].ahead
        data = table.transform.encode(before.at_places(table.grid.knots))
        if not everywhere(np.isfinite(data)):
            return None
        self.values[self.place] = changed(self.values[self.place], ahead=changed(table, data=data), memory=self.memory)
        return table.transform.decode(table.data)

    def open(self) -> None:
        """Plain periods from the end of life. While the table is far off, Howard steps would leave it ragged."""
        for _ in range(OPENING_TURNS):
            self.advance()
        table = self.plainly(self.values[self.place].ahead, MOST_PLAIN_TURNS, FAR_RESIDUAL)
        self.values[self.place] = changed(self.values[self.place], ahead=table)

    def plainly(self, table: Surface, most: int, residual: float = 0.0) -> Surface:
        """After so many periods, or the first that changes the lead by less than a residual."""
        for _ in range(most if (lead := table.transform.lead) else 0):
            data = table.transform.encode(self.stepped(table))
            if not everywhere(np.isfinite(data)):
                break
            before, table = table, changed(table, data=data)
            self.memory.anticipate()
            if largest(data[lead] - before.data[lead]) < residual:
                break
        return table

    def stepped(self, table: Surface) -> Array:
        """The jet at the table's knots after one more period."""
        value = self.values[self.place] = changed(self.values[self.place], ahead=table)
        self.turn()
        return sampled(value.step, self.values[self.place + 1], table.grid, table.transform)

    def error_map(self, table: Surface) -> ErrorMap | None:
        return error_map(table, [*self.values[self.place + 1 :], *self.values[: self.place + 1]])

    def settle(self, tolerance: float, jet: Array) -> float:
        """The fixed point on the present grids, and the step that is left. `jet` is from an audit, or None."""
        table = self.values[self.place].ahead
        (rows, *offsets), shape = knot_lines(table.grid), table.data.shape
        weights = filled(np.sqrt(table.grid.importance(offsets, rows)), shape)

        def next_table(data: Array) -> Array:
            return table.transform.encode(self.stepped(changed(table, data=data.reshape(shape)))).ravel()

        sweeping = Sweeping(self, table, weights, self.sweeps)
        table, left = sweeping.run(table, jet, HOWARD_REACH * tolerance)
        if (left := left / HOWARD_REACH) < tolerance:
            self.sweeps = sweeping.sweeps
        else:
            data, left = mixed_fixed_point(
                next_table, table.data.ravel(), lambda _: weights.ravel(), tolerance, MOST_MIXED_TURNS
            )
            table = changed(table, data=data.reshape(shape))
        if not left < max(WORST_STEP, tolerance):
            raise ModelError(
                f"no convergence: after {self.iterations:,} periods, each still changes the value by {left:.2g}",
                ("horizon",),
            )
        self.values[self.place] = changed(self.values[self.place], ahead=table, earlier=None)
        return left


def mix_tables(horizon: Horizon, effort: Effort, start: SolvedHorizon | None) -> SolvedHorizon:
    options, plain, count = effort.options, effort._replace(audit=False), len(horizon.following.lowest)
    warm = start is not None and start.periods[0].rows.count == count
    first = start.periods[0].first if start and warm else solve_period(horizon.final, end_of_life(count), plain).first
    search = Mixing(solve_period(horizon.periods[0], first, plain), effort)
    # The logs of a normalised model are a fixed point of their own.
    logs = limit_logs(horizon)
    for index in reversed(range(len(search.values))):
        search.values[index] = (
            changed(search.values[index], logs_ahead=logs) if index == search.place else search.values[index]
        )
        logs = search.period.steps[index].step.logs(logs) if logs.any() else logs
    if not warm:
        search.open()
    unresolved, jet = [0.0] * len(search.values), None
    for audits in range(0 if options.fixed else MOST_REFINED_GRIDS):
        search.settle(COARSE_STEP, jet)
        jet = search.audit()
        unresolved = [getattr(value, "unresolved", 0.0) for value in search.values]
        # The first grid hides the kinks that later periods hand back.
        if max(getattr(value, "mended", 0.0) for value in search.values) < (UNSETTLED_GRID if audits else 1.0):
            break
    tolerance = 0.1 * (options.tolerance or 0.1 * (options.accuracy or 0)) or FINAL_STEP
    left = search.settle(tolerance, jet)
    search.turn()
    error = 30 * left * (left > tolerance)
    values = [
        changed(value, unresolved=max(own, error), memory=None, earlier=None)
        if isinstance(value, Conditioned)
        else value
        for value, own in zip(search.values, unresolved, strict=True)
    ]
    return SolvedHorizon(horizon, (closed_tables(SolvedPeriod(search.period, tuple(values))),), search.iterations)
