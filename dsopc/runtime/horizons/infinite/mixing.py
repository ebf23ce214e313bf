"""Several states or controls on an infinite horizon: Anderson mixing of one decision's table."""

from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import Horizon, SolvedHorizon
from dsopc.runtime.horizons.infinite.policy_iteration import limit_logs
from dsopc.runtime.horizons.infinite.ring import closed_tables
from dsopc.runtime.horizons.period import SolvedPeriod, solve_period
from dsopc.runtime.methods.newton.method import with_table
from dsopc.runtime.methods.newton.tables import sampled, spread
from dsopc.runtime.methods.newton.value import Conditioned, jet_function
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.anderson import mixed_fixed_point
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.solved import end_of_life

# Plain periods from the end of life, which give the table the shape for which its grid and channels are chosen.
OPENING_TURNS = 6
# The step at which to stop: on a grid that will be refined, and by default on the last.
COARSE_STEP, FINAL_STEP = 5e-4, 6e-6
MOST_MIXED_TURNS, MOST_REFINED_GRIDS = 400, 4
# The grid is refined again only if that found an error of this many times the one allowed.
UNSETTLED_GRID = 6.0
# A table that is left with a step above this has not converged.
WORST_STEP = 1e-3


class Mixing:
    """The state of the search: the latest value of each step, and the work done."""

    def __init__(self, period: SolvedPeriod, effort: Effort) -> None:
        self.period, self.values, self.effort, self.iterations = period.period, list(period.values), effort, 0
        self.place = max(index for index, value in enumerate(self.values) if getattr(value, "ahead", None))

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
                guide and changed(guide, depth=1),
                guide and guide.ahead,
            )
        )

    def turn(self, audit: bool = False) -> None:
        """All the other steps, back from the decision's table, which forgets what it was made from."""
        self.iterations += 1
        if self.iterations > (most := self.effort.options.max_iterations):
            raise ModelError(f"no convergence in the iterations allowed, {most:,}", ("horizon",), final=True)
        self.values[self.place] = changed(self.values[self.place], successor=None)
        for index in range(self.place - 1, self.place - len(self.values), -1):
            self.values[index] = self.solve(index % len(self.values), audit)

    def advance(self, audit: bool = False) -> None:
        self.turn(audit)
        self.values[self.place] = self.solve(self.place, audit)

    def settle(self, tolerance: float) -> float:
        """The fixed point on the present grids, and the step that is left."""
        surface = self.values[self.place].ahead
        grid, rows, offsets = surface.grid, *spread(surface.grid, surface.grid.knots)
        weights = filled(np.sqrt(grid.importance(offsets, rows)), surface.data.shape).ravel()

        first, memory = self.values[self.place], dict[int, Array]()

        def next_table(data: Array) -> Array:
            table = changed(surface, data=data.reshape(surface.data.shape))
            self.values[self.place] = changed(self.values[self.place], ahead=table, memory=memory)
            self.turn()
            value, exact = self.values[self.place], jet_function(self.values[self.place + 1])
            return surface.channels.encode(sampled(value.step, exact, grid, grid.knots)).ravel()

        data, left = mixed_fixed_point(next_table, surface.data.ravel(), lambda _: weights, tolerance, MOST_MIXED_TURNS)
        if not left < max(WORST_STEP, tolerance):
            raise ModelError(
                f"no convergence: after {self.iterations:,} periods, each still changes the value by {left:.2g}",
                ("horizon",),
            )
        self.values[self.place] = with_table(first, changed(surface, data=data.reshape(surface.data.shape)), None)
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
    for _ in range(0 if warm else OPENING_TURNS):
        search.advance()
    unresolved = [0.0] * len(search.values)
    for _ in range(0 if options.fixed else MOST_REFINED_GRIDS):
        search.settle(COARSE_STEP)
        search.advance(audit=True)
        unresolved = [getattr(value, "unresolved", 0.0) for value in search.values]
        if max(getattr(value, "mended", 0.0) for value in search.values) < UNSETTLED_GRID:
            break
    tolerance = 0.1 * (options.tolerance or 0.1 * (options.accuracy or 0)) or FINAL_STEP
    left = search.settle(tolerance)
    search.turn()
    error = 30 * left * (left > tolerance)
    values = [
        changed(value, unresolved=max(own, error)) if isinstance(value, Conditioned) else value
        for value, own in zip(search.values, unresolved, strict=True)
    ]
    return SolvedHorizon(horizon, (closed_tables(SolvedPeriod(search.period, tuple(values))),), search.iterations)
