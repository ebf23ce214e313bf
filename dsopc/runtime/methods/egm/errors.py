"""How far a policy is from endogenous gridpoints that it was not fitted to."""

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.knots import Knots, hermite_misfit
from dsopc.runtime.methods.egm.policy import with_marginals
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.numerics.hermite import hermite_at
from dsopc.runtime.numerics.tolerances import UNDERFLOW

# At the turn of a fold, the error counts as at most this share of the control's change across the interval.
TURN_SHARE = 1 / 30
# Below this slope of the outgoing state a limit binds, and the first-order condition need not hold.
FREE_SLOPE = 1e-6


def egm_misfit(value: Decided, grid: Array, knots: Knots, width: Array) -> Array:
    inversion, policy = value.objective, value.policy
    width = width / np.abs(inversion.passed_on(knots.control, knots.slope))
    error = hermite_misfit(policy, knots[:3], width) if value.concave else branch_misfit(value, grid, knots)
    error = (
        error / inversion.unit(knots.state, knots.control, value.effort.scale) * (knots.state >= value.outlook.lowest)
    )
    if value.step.clips and value.concave:
        exact, bend = with_marginals(value.problem(), knots)[-2:]
        missed = hermite_misfit(policy.marginal, (knots.state, exact, bend), width)
        error = np.fmax(error, missed / policy.marginals.size(exact) * (policy.marginals.exponent or 1.0))
    return np.where(np.abs(knots.marginal) > UNDERFLOW, error, 0.0)


def branch_misfit(value: Decided, grid: Array, knots: Knots) -> Array:
    """The error against the neighbouring gridpoints alone, since an upper envelope may have dropped this branch."""
    policy = value.policy
    right = np.clip(policy.grid.searchsorted(grid), 1, len(policy.grid) - 1)
    ends = policy.knots.take(right - 1), policy.knots.take(right)
    state, control, slope = zip(ends[0][:3], ends[1][:3], strict=True)
    error = hermite_misfit(lambda x: hermite_at(x, state, control, slope), knots[:3], np.abs(state[1] - state[0]))
    # Where the states run backwards the solution is a minimum, and only the turns need to be found.
    rising = np.array([value.objective.passed_on(each.control, each.slope) > 0 for each in (*ends, knots)])
    error = np.where(rising.all(0), error, np.minimum(error, TURN_SHARE * np.abs(control[1] - control[0])))
    return np.where(rising.any(0) | (state[1] > state[0]), error, 0.0)


def true_value_slopes(value: Decided, x: Array) -> tuple[Array, Array]:
    """On a caller's coarse grid the policy misses its first-order condition, and the envelope theorem with it."""
    marginal, curvature = value.marginal(x)
    if (
        not (value.effort.options.fixed and value.concave)
        or value.step.clips
        or (value.own_table and value.step.setting.attitudes.drawing)
    ):
        return marginal, curvature
    inversion, equations, (control, slope) = value.objective, value.step.equations, value.policy(x)
    ahead = value.successor.marginal(inversion.outgoing(x, control))[0]
    cost, change = (
        equations.first_order(equations.transition(x, control), control)[0],
        inversion.passed_on(control, slope),
    )
    return marginal + np.where(np.abs(change) > FREE_SLOPE, (ahead - cost) * change, 0.0), curvature
