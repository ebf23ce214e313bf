"""A fast path: without risk a policy is straight between its kinks, so those are the only gridpoints that it needs."""

import numpy as np

from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.methods.egm.policy import CubicPolicy, cubic_policy
from dsopc.runtime.methods.moderation.bounds import Budget, Rules
from dsopc.runtime.methods.moderation.policy import ModeratedPolicy
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.polyline import Polyline

# The last stretch has no end, and gets its second knot this many times the scale beyond its first.
LAST_STRETCH = 1e4


def nothing_saved(budget: Budget, end: float) -> Array:
    """The two knots of the stretch, up to a state, on which all is spent."""
    return np.array([[budget.start, end], [0.0, budget.most * (end - budget.start)], [budget.most, budget.most]])


def spending_line(budget: Budget, knots: Array) -> Polyline:
    return Polyline(knots, budget.curvature).through(1.0, 0.0, budget.unit_worth)


def spend_everything(problem: Problem, budget: Budget) -> CubicPolicy:
    """The policy where nothing ahead has any worth."""
    inversion, grid = problem.objective, problem.effort.scale * np.array([0.0, 1.0])
    knots = inversion.pinned(inversion.base + grid, inversion.least)
    line = spending_line(budget, nothing_saved(budget, budget.start + 1)) if len(knots.state) == 1 else None
    return cubic_policy(problem, grid, knots, knots, problem.concave, line)


def follow_line(problem: Problem, rules: Rules, ahead: Polyline) -> ModeratedPolicy:
    """Endogenous gridpoints at the knots of the marginal value ahead, which is itself the consumed function."""
    budget, least, effort = rules.budget, rules.budget.least[0, 0], problem.effort
    line = ahead.through(1.0, 0.0, 1 / budget.cost).between(least, LAST_STRETCH * effort.scale)
    state, spent, slope = line[0, 2:], line[1, 2:], line[2, 2:]
    grid = state - least
    if rules.any_natural:
        spent[0] = 0
    np.divide(spent + budget.price * state - budget.income, budget.most, state)
    np.divide(budget.most * slope, slope + budget.price, slope)
    line[:, :2] = nothing_saved(budget, state[0])
    control = spent[None] - problem.step.equations.power.shift if budget.shifted else spent[None]
    own = spending_line(budget, line[:, 2:] if rules.any_natural else line)
    return ModeratedPolicy(rules, effort.options, False, grid, Knots(state[None], control, slope[None]), own)
