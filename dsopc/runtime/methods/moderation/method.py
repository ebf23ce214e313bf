"""The method of moderation (Carroll, Lujan, Tokuoka and Wu): endogenous gridpoints, interpolated between bounds.

The knots are those of `egm`. `bounds` derives the pessimist's rule and the optimist's, `interpolant` fits the logit of
the policy's place between them, and `value` does the same for the inverse of the value. Where the bounds do not exist
at the given parameters, the knots get plain cubics.
"""

from collections.abc import Callable, Mapping

import numpy as np

from dsopc.runtime.grids.decision import Decided, Policy, Sampler, decided
from dsopc.runtime.grids.knots import Knots
from dsopc.runtime.grids.tabulation import saved_knots
from dsopc.runtime.grids.value_table import ValueTable
from dsopc.runtime.methods.egm.errors import egm_misfit, true_value_slopes
from dsopc.runtime.methods.egm.method import (
    endogenous_gridpoints,
    fit_cubics,
    invert,
    sample_egm,
    saved_cubics,
    solve_egm,
    usable_knots,
)
from dsopc.runtime.methods.egm.step import prepare_egm
from dsopc.runtime.methods.moderation.bounds import rules_of, spending_foresight
from dsopc.runtime.methods.moderation.policy import ModeratedPolicy
from dsopc.runtime.methods.moderation.reach import moderation_reach
from dsopc.runtime.methods.moderation.riskless import follow_line, spend_everything
from dsopc.runtime.methods.moderation.sketch import sketch_of
from dsopc.runtime.methods.moderation.value import moderated_value
from dsopc.runtime.numerics.arrays import Array, largest, pick
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE
from dsopc.runtime.steps.contract import Method, Problem, Valuation, Value
from dsopc.runtime.steps.tails import Level


def solve_moderation(problem: Problem) -> Decided:
    if (rules := rules_of(problem)) is None:
        return solve_egm(problem)
    if worthless(problem.successor):
        return decided(problem, MODERATION_SAMPLER, spend_everything(problem, rules.budget), rough=False)
    riskless = rules.saves and not problem.outlook.risky and problem.effort.options.method != "egm"
    if riskless and len(problem.outlook.lowest) == 1 and (line := problem.successor.polyline()):
        policy = follow_line(problem, rules, line)
        return decided(problem, MODERATION_SAMPLER, policy, rough=len(policy.grid) > 2 or policy.binds())
    return endogenous_gridpoints(problem, moderation_reach(problem, rules), MODERATION_SAMPLER)


def worthless(successor: Value[Array]) -> bool:
    return successor.outlook.tail is not None and successor.outlook.tail.curvature is None


def fit_moderated(problem: Problem, grid: Array, knots: Knots) -> Policy:
    rules, effort = rules_of(problem), problem.effort
    if rules is None or effort.options.method == "egm" or not (rules.saves and problem.concave):
        return fit_cubics(problem, grid, knots)
    states = knots.state.ravel()
    # Laid end to end, the states should fall only from one row to the next.
    rises = np.count_nonzero(states[1:] >= states[:-1]) == len(states) - len(knots.state)
    if not (rises and largest(knots.slope) < np.inf):
        grid, knots, valid, _ = usable_knots(problem, grid, knots)
        state = np.maximum.accumulate(knots.state, 1)
        if not valid.all() or (state - knots.state > NEGLIGIBLE * (state - rules.budget.start)).any():
            return fit_cubics(problem, grid, knots)
        knots = knots._replace(state=state)
    sketch = sketch_of(problem, rules, knots) if effort.sketch else None
    return ModeratedPolicy(rules, effort.options, problem.outlook.risky, grid, knots, None, sketch)


def bounded_value(value: Decided, table: ValueTable, ahead: Valuation, level: Level) -> Callable[..., Array]:
    if value.outlook.tail is not None and worthless(value.successor):
        # All is spent, so the Bellman equation itself is exact, and quick.
        return lambda x, rows=None: value.worth(np.maximum(x, pick(value.outlook.lowest, rows)), rows, ahead)
    return moderated_value(value, table, ahead, level) if isinstance(value.policy, ModeratedPolicy) else table


MODERATION_SAMPLER = Sampler(sample_egm, fit_moderated, egm_misfit, invert, true_value_slopes, bounded_value)


def restore_moderation(problem: Problem, tables: Mapping[str, Array]) -> Decided:
    if not tables["moderated"]:
        return decided(problem, MODERATION_SAMPLER, saved_cubics(problem, tables))
    if (rules := rules_of(problem)) is None:
        raise ValueError("a moderated policy has no bounds")
    policy = ModeratedPolicy(rules, problem.effort.options, problem.outlook.risky, tables["grid"], saved_knots(tables))
    return decided(problem, MODERATION_SAMPLER, policy)


MODERATION = Method(prepare_egm, solve_moderation, spending_foresight, restore_moderation)
