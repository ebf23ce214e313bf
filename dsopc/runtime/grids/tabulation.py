"""What methods share whose gridpoints are incoming states, and which tabulate the marginal value there."""

from collections.abc import Mapping

import numpy as np

from dsopc.runtime.grids.knots import Knots, underflows
from dsopc.runtime.grids.marginal_table import MarginalTable
from dsopc.runtime.numerics.arrays import Array, filled, largest, smallest
from dsopc.runtime.numerics.tolerances import OVERFLOW, UNDERFLOW
from dsopc.runtime.steps.contract import Problem

# The nearest that such a gridpoint comes to a pole, relative to the scale. Nearer, a control is lost to rounding.
NEAREST_INCOMING = 1e-7


def incoming_states(problem: Problem, grid: Array) -> Array:
    return filled(problem.objective.axis.states(grid), (len(problem.outlook.lowest), len(grid)))


def within_floats(problem: Problem, grid: Array, knots: Knots) -> tuple[Array, Knots]:
    """Drop the gridpoints, at either end, at which the marginal value leaves the range of floats."""
    size = np.abs(knots.marginal)
    if smallest(size) > UNDERFLOW and largest(size) < OVERFLOW and largest(knots.slope + knots.curvature) < np.inf:
        return grid, knots
    kept = ~(underflows(size) | ~(size < OVERFLOW) | ~np.isfinite(knots.slope + knots.curvature)).any(0)
    if kept.sum() < 2 or not kept[kept.argmax() : len(kept) - kept[::-1].argmax()].all():
        raise problem.step.setting.error("the objective has no finite maximum at some states")
    return grid[kept], knots.take(kept)


def tabulate_marginal(problem: Problem, knots: Knots) -> MarginalTable:
    tail = problem.outlook.tail
    exponent = 1 / tail.curvature if tail and tail.curvature else None
    return MarginalTable(knots.state, knots.marginal, knots.curvature, problem.effort.options.linear, exponent)


def marginal_misfit(table: MarginalTable, knots: Knots, width: Array) -> Array:
    error = table.misfit(knots.state, knots.marginal, knots.curvature, width)
    return np.where(table.size(knots.marginal) > UNDERFLOW, error, 0.0)


def knot_tables(grid: Array, knots: Knots, concave: bool) -> dict[str, Array]:
    fields = {name: field for name, field in knots._asdict().items() if field is not None}
    return {"grid": grid, "concave": concave, **fields}


def saved_knots(tables: Mapping[str, Array]) -> Knots:
    return Knots(*[tables.get(name) for name in Knots._fields])
