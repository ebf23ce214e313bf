"""Steps whose marginal value is tabulated at given incoming states."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsopc.runtime.basics import Array, filled, largest, smallest
from dsopc.runtime.decision import Decision
from dsopc.runtime.grids import Effort
from dsopc.runtime.hermite import MarginalTable
from dsopc.runtime.kinks import Kinks
from dsopc.runtime.knots import Knots, hermite_misfit, underflows
from dsopc.runtime.step import prepare_values


class Tabulated(Decision):
    first = 1e-7

    def usable(self, grid: Array, knots: Knots) -> tuple[Array, Knots]:
        """Drop the gridpoints at which the marginal value leaves the range of floats."""
        size = np.abs(knots.marginal)
        if smallest(size) > 1e-250 and largest(size) < 1e250 and largest(knots.slope + knots.curvature) < np.inf:
            return grid, knots
        lost = underflows(size) | ~(size < 1e250) | ~np.isfinite(knots.slope + knots.curvature)
        kept = ~lost.any(0)
        if kept.sum() < 2 or not kept[kept.argmax() : len(kept) - kept[::-1].argmax()].all():
            raise self.error("the objective has no finite maximum at some states")
        return grid[kept], knots.take(kept)

    def fit(self, grid: Array, knots: Knots) -> None:
        self.grid, self.knots = grid, knots = self.usable(grid, knots)
        self.breaks = knots.state
        self.__dict__.pop("marginals", None)

    @cached_property
    def marginals(self) -> MarginalTable:
        exponent = 1 / self.tail.curvature if self.tail and self.tail.curvature else None
        return MarginalTable(*self.tabulated(), self.effort.options.linear, exponent)

    def tabulated(self) -> tuple[Array, Array, Array]:
        return self.knots.state, self.knots.marginal, self.knots.curvature

    def tables(self) -> dict[str, Array]:
        fields = {name: field for name, field in self.knots._asdict().items() if field is not None}
        return {"grid": self.grid, "concave": self.concave, **fields}

    def restore(self, tables: dict[str, Array]) -> None:
        self.concave = bool(tables["concave"])
        self.fit(tables["grid"], Knots(*[tables.get(name) for name in Knots._fields]))

    def misfit(self, knots: Knots, width: Array) -> Array:
        error = hermite_misfit(self.marginals, (knots.state, knots.marginal, knots.curvature), width)
        size = self.marginals.size(knots.marginal)
        return np.where(size > 1e-250, error / size * min(self.marginals.exponent or 1.0, 1.0), 0.0)

    def marginal(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        return self.marginals(x, rows)

    def signal(self, grid: Array) -> tuple[Array, Array]:
        self.fresh = self.sample(grid)
        return self.fresh.marginal, self.fresh.curvature

    def absorb(self, grid: Array, marginal: Array, curvature: Array) -> None:
        self.fit(grid, self.fresh._replace(marginal=marginal, curvature=curvature))


class Checkpoint(Tabulated):
    """Tabulates the value of a period with no continuous control, which would otherwise call on all that follow."""

    method = "table"

    def find_limits(self) -> None:
        super().find_limits()
        self.measure_from(self.lowest, self.highest)

    def solve(self, effort: Effort) -> None:
        if not self.concave:
            prepare_values(self.successor)
        super().solve(effort)

    def policy(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        return self.marginals(x, rows)

    def unit(self, x: Array, control: Array) -> Array:
        return np.abs(control)

    def grid_kinks(self) -> Kinks | None:
        return self.successor.kinks()

    def kinks(self) -> Kinks | None:
        if not self.ahead:
            return None
        return self.ahead.take(np.argsort(-self.ahead.strength, kind="stable")[: 10 * self.effort.most_kinks])

    def sample(self, grid: Array) -> Knots:
        state = filled(self.states(grid), (self.count, len(grid)))
        marginal, curvature = self.successor.marginal(state)
        return Knots(state, 0 * state, 0 * state, None, marginal, curvature)

    def objective(self, x: Array, rows: Array | None = None) -> Array:
        return self.successor.value(x, rows)
