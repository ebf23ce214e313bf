"""A table of the successor's value, with no decision.

A period that has no continuous control starts with one, since its value would otherwise call on all that follow.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsopc.runtime.grids.decision import Decided, Sampler, decided, kinks_ahead
from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.grids.marginal_table import MarginalTable
from dsopc.runtime.grids.placement import Axis, axis_between, place_grid, wide_reach
from dsopc.runtime.grids.refinement import refined_if_due
from dsopc.runtime.grids.tabulation import (
    NEAREST_INCOMING,
    incoming_states,
    knot_tables,
    marginal_misfit,
    saved_knots,
    tabulate_marginal,
    within_floats,
)
from dsopc.runtime.methods.discount import Discount
from dsopc.runtime.model.blueprint import Equations
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.steps.contract import Limits, Method, Problem, Valuation
from dsopc.runtime.steps.kinks import Kinks

# The usual number of gridpoints, for a concave value and for any other.
CONCAVE_TABLE, GENERAL_TABLE = 140, 400


class Passage(NamedTuple):
    """The `Objective` of a step that changes nothing. Its marginal value stands for a control."""

    axis: Axis

    def worth(self, x: Array, control: Array, rows: Array | None, ahead: Valuation) -> Array:
        return ahead.at(x, rows=rows)

    def unit(self, x: Array, control: Array, scale: float) -> Array:
        return np.abs(control)

    def propagate(self, x: Array, policy: tuple[Array, Array], rows: Array, scale: float) -> tuple[Array, ...]:
        return x[:, None], rows[:, None], np.ones((1, 1, 1))


@dataclass(frozen=True, eq=False)
class Checkpoint:
    setting: Setting
    equations = Equations()
    nodes = 1

    def lowest(self, ahead: Array) -> Array:
        return ahead

    def limits(self, ahead: Limits) -> Limits:
        axis = axis_between(ahead.lowest, ahead.highest, self.setting)
        return Limits(ahead.lowest, ahead.highest, objective=Passage(axis))

    def size(self, limits: Limits) -> float:
        return 0.0

    def logs(self, ahead: Array) -> Array:
        return ahead


@dataclass(frozen=True, eq=False)
class MarginalPolicy:
    grid: Array
    knots: Knots
    concave: bool
    marginal: MarginalTable
    method = "table"

    @property
    def breaks(self) -> Array:
        return self.knots.state

    def __call__(self, x: Array, rows: Array | None = None) -> tuple[Array, Array]:
        return self.marginal(x, rows)

    decide = __call__

    def level(self, x: Array, rows: Array | None = None) -> Array:
        return self.decide(x, rows)[0]

    def binds(self) -> bool:
        return False

    def kinks(self, value: Decided) -> Kinks | None:
        if not (kinks := value.followed):
            return None
        return kinks.take(np.argsort(-kinks.strength, kind="stable")[: 10 * value.effort.most_kinks])

    def tables(self) -> dict[str, Array]:
        return knot_tables(self.grid, self.knots, self.concave)


def sample_successor(problem: Problem, grid: Array) -> Knots:
    state = incoming_states(problem, grid)
    return Knots(state, 0 * state, 0 * state, None, *problem.successor.marginal(state))


def fit_checkpoint(problem: Problem, grid: Array, knots: Knots) -> MarginalPolicy:
    grid, knots = within_floats(problem, grid, knots)
    return MarginalPolicy(grid, knots, problem.concave, tabulate_marginal(problem, knots))


def checkpoint_misfit(value: Decided, grid: Array, knots: Knots, width: Array) -> Array:
    return marginal_misfit(value.policy.marginal, knots, width)


CHECKPOINT_SAMPLER = Sampler(sample_successor, fit_checkpoint, checkpoint_misfit)


def solve_checkpoint(problem: Problem) -> Decided:
    kinks = kinks_ahead(problem)
    problem = problem._replace(inherited=kinks, followed=kinks)
    grid = place_grid(
        problem, wide_reach(problem, CONCAVE_TABLE if problem.concave else GENERAL_TABLE, NEAREST_INCOMING)
    )
    policy = fit_checkpoint(problem, grid, sample_successor(problem, grid))
    return refined_if_due(decided(problem, CHECKPOINT_SAMPLER, policy), problem.guide)


def restore_checkpoint(problem: Problem, tables: Mapping[str, Array]) -> Decided:
    return decided(problem, CHECKPOINT_SAMPLER, fit_checkpoint(problem, tables["grid"], saved_knots(tables)))


CHECKPOINT = Method(
    Checkpoint, solve_checkpoint, lambda step, limits, ahead: Discount(len(limits.lowest), 1.0), restore_checkpoint
)
