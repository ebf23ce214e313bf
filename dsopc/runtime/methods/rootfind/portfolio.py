"""A fast path for a share in a box, before a concave value: projected Newton steps from the trend of later ages.

Its return is base + excess share, so five moments of the marginal value ahead give all the derivatives at once.
Wherever this does not apply, or does not converge, plain root-finding takes over.
"""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.grids.decision import Decided, Sampler, decided
from dsopc.runtime.grids.knots import Knots, join_knots
from dsopc.runtime.grids.placement import Reach, extra_decades, place_grid
from dsopc.runtime.grids.refinement import refined_if_due
from dsopc.runtime.grids.switches import with_switches
from dsopc.runtime.grids.tabulation import NEAREST_INCOMING, incoming_states
from dsopc.runtime.methods.rootfind.inherited import inherited_kinks, with_inherited_kinks
from dsopc.runtime.methods.rootfind.limiting_share import share_foresight
from dsopc.runtime.methods.rootfind.method import (
    CONTROL_STEP,
    Tabulated,
    find_roots,
    restore_roots,
    root_overshoot,
    root_reach,
    sample_roots,
)
from dsopc.runtime.methods.rootfind.policy import fit_roots, root_misfit
from dsopc.runtime.methods.rootfind.step import prepare_roots
from dsopc.runtime.numerics.arrays import Array, anywhere, capped, everywhere, filled, largest
from dsopc.runtime.numerics.tolerances import TINY
from dsopc.runtime.steps.contract import Method, Outlook, Problem
from dsopc.runtime.steps.kinks import CLIFF, NARROW, has_jumps
from dsopc.runtime.steps.nodes import look_ahead

# Points of a default grid, where bounds show the value to be smooth at zero wealth.
SHARE_POINTS = 58
# Below this curvature, spending magnifies the kinks that the grid does not follow, so it has twice the points.
GENTLE_CURVATURE = 1.5
# By default, the Newton step whose square is a negligible error in a share.
SHARE_STEP = 8e-3
MOST_SHARE_STEPS, MOST_SWITCH_STEPS = 8, 5
# A guess at a switch stays this share of the interval away from its ends.
SWITCH_INSET = 0.05


class Derivatives(NamedTuple):
    """Of the objective Q(x, share). F is dQ/dshare over x."""

    gain: Array  # F
    gain_slope: Array  # dF/dshare
    drift: Array  # dF/dx
    q_x: Array
    q_xx: Array
    q_xc: Array


class ShareHistory(NamedTuple):
    """What was found at one age and the two after it, the nearest first."""

    grid: Array
    shares: tuple[Array, ...] = ()  # on that grid, were there no bounds
    switches: tuple[float, ...] = ()  # the states at which the share leaves a bound
    bound: float = 0.0


def solve_share(problem: Problem) -> Decided:
    problem = problem._replace(inherited=inherited_kinks(problem))
    reach, guide = share_reach(problem), problem.guide
    if not in_box(problem):
        return find_roots(problem, reach, SHARE_SAMPLER)
    grid = place_grid(problem, reach)
    later = guide and guide.hints
    if not (later and later.grid is grid and problem.frozen is None):
        later = ShareHistory(grid)
    if (found := projected_newton(problem, later)) is None:
        return find_roots(problem, reach, SHARE_SAMPLER)
    knots, free, probe = found
    pair, after = lone_switch(problem, knots, probe)
    if pair:
        table = np.concatenate(knots)
        table = np.concatenate((table[:, :after], np.array(pair).T, table[:, after:]), 1)
        switched = table[0], Knots(*table[:, None])
    else:
        switched = with_switches(problem, grid, knots, sample_roots, root_overshoot)
    whole = with_inherited_kinks(problem, SHARE_SAMPLER, *switched)
    # A lone switch seldom bends the value enough for the steps before to follow it.
    weak = bool(pair) and abs(pair[1][5] / pair[0][5] - 1) < problem.effort.weakest_kink
    policy = fit_roots(problem, *whole, problem.frozen is not None or len(whole[0]) > len(grid) + 2 * weak)
    history = ShareHistory(grid, (free, *later.shares[:2]))
    if pair:
        history = ShareHistory(grid, history.shares, (pair[0][0], *later.switches[:2]), pair[not pair[0][3]][1])
    value = refined_if_due(decided(problem, SHARE_SAMPLER, policy, hints=history), guide)
    return value if value.concave else find_roots(problem._replace(concave=False), reach, SHARE_SAMPLER)


def in_box(problem: Problem) -> bool:
    return problem.objective.box is not None and problem.concave and not has_jumps(problem.inherited)


def share_reach(problem: Problem) -> Reach:
    tail, scale = problem.outlook.tail, problem.effort.scale
    if tail is None or anywhere(tail.pole != 0):
        return root_reach(problem)
    beyond = extra_decades(tail.wealth, scale)
    points = (SHARE_POINTS + 2 * beyond) * (2 if (tail.curvature or 0.0) < GENTLE_CURVATURE else 1)
    return Reach(None, 4 + beyond // 2, points, NEAREST_INCOMING * scale)


def last_step(problem: Problem) -> float:
    return CONTROL_STEP if problem.effort.options.accuracy or problem.frozen is not None else SHARE_STEP


def tilted_moments(problem: Problem, x: Array, share: Array) -> tuple[Array, Array]:
    objective, box = problem.objective.whole, problem.objective.box
    (*_, marginal, curvature, _), tilt = objective.arguments(x, share, problem.successor)
    weight = 1.0 if objective.equations.weighting is None else objective.equations.weighting(x, share)
    ratio = tilt.probability / np.maximum(objective.probability.swapaxes(1, 2), TINY)
    first = box.linear @ capped(ratio * marginal)
    second = box.quadratic @ capped(ratio * (curvature - tilt.own * weight * marginal * marginal))
    return first, second + tilt.overall * first[:, [0, 0, 1]] * first[:, [0, 1, 1]]


def share_derivatives(problem: Problem, x: Array, share: Array) -> Derivatives:
    objective, box = problem.objective.whole, problem.objective.box
    if objective.attitude:
        first, second = tilted_moments(problem, x[:, None], share[:, None])
    else:
        states = objective.next_states(x[:, None], share[:, None])
        ahead = look_ahead(problem.successor.marginal, states, objective.next_row)
        marginal, curvature = map(capped, ahead) if objective.sparse else ahead
        first, second = box.linear @ marginal, box.quadratic @ curvature
    gain, cross, variance = first[:, 1], second[:, 1], second[:, 2]
    drift = cross + share * variance
    q_x, q_xx = first[:, 0] + share * gain, second[:, 0] + share * (cross + drift)
    return Derivatives(gain, x * variance, drift, q_x, q_xx, gain + x * drift)


def trend(later: tuple[Array, ...]) -> Array:
    """What comes before the values at one, two or three later ages, the nearest first."""
    return 3 * (later[0] - later[1]) + later[2] if len(later) > 2 else 2 * later[0] - later[-1]


def merton_share(outlook: Outlook, x: Array) -> Array:
    """The share of an agent who could borrow against a certain income."""
    tail, box = outlook.tail, outlook.limits.objective.box
    if tail is None or not tail.curvature or not everywhere(tail.wealth < np.inf):
        return filled(0.5 * (box.low + box.high), x.shape)
    return tail.share[:, 0] * (1 + tail.wealth / x)


def first_shares(problem: Problem, x: Array, later: tuple[Array, ...]) -> Array:
    if len(later) > 1:
        return trend(later)
    if later:
        return later[0] + merton_share(problem.outlook, x) - merton_share(problem.guide.outlook, x)
    return merton_share(problem.outlook, x) if problem.guide is None else problem.guide.policy.interpolated(x)[0]


class Shares(NamedTuple):
    knots: Knots
    free: Array  # the shares were there no bounds
    probe: tuple[float, ...] | None  # a state and a share near the switch, and the `Derivatives` there


def projected_newton(problem: Problem, later: ShareHistory) -> Shares | None:
    """On the history's grid. The last step's derivatives serve the envelope conditions too."""
    (low, high), x, points = problem.objective.box[:2], incoming_states(problem, later.grid), len(later.grid)
    share = np.minimum(np.maximum(first_shares(problem, x, later.shares), low), high)
    if later.switches:
        # One more point, where the switch is expected, usually saves a search for it.
        expected = max(trend(later.switches), 0.5 * later.switches[0])
        x, share = np.concatenate((x, [[expected]]), 1), np.concatenate((share, [[later.bound]]), 1)
    # Slopes are off by the last step itself, which only a trend keeps small at high wealth.
    tolerance = last_step(problem) * (1 if later.shares else 0.1)
    for _ in range(MOST_SHARE_STEPS):
        at = share_derivatives(problem, x, share)
        free = share - at.gain / at.gain_slope
        new = np.minimum(np.maximum(free, low), high)
        step, tried, share = new - share, share, new
        if largest(step) < tolerance:
            corner = np.sign(free - share)
            slope = np.where(corner, 0.0, at.drift / -at.gain_slope)
            knots = Knots(x, share, slope, corner, at.q_x + at.q_xc * step, at.q_xx + slope * at.q_xc)
            probe = tuple([field[0, -1] for field in (x, tried, *at)]) if later.switches else None
            return Shares(knots.take(slice(points)), free[:, :points], probe)
    return None


def sample_shares(problem: Problem, grid: Array) -> Knots:
    single = np.full(len(grid), True) if in_box(problem) else single_peaked(problem, grid)
    found = projected_newton(problem, ShareHistory(grid[single])) if anywhere(single) else None
    if not found:
        return sample_roots(problem, grid)
    if everywhere(single):
        return found.knots
    places = np.concatenate((single.nonzero()[0], (~single).nonzero()[0]))
    return join_knots(found.knots, sample_roots(problem, grid[~single])).take(places.argsort())


def single_peaked(problem: Problem, grid: Array) -> Array:
    """Before a value that is not concave, the gridpoints from which no share reaches a state where that shows."""
    objective, box, kinks = problem.objective.whole, problem.objective.box, problem.inherited
    if box is None or not isinstance(problem.successor, Tabulated) or (kinks and anywhere(kinks.order == CLIFF)):
        return np.full(len(grid), False)
    x = incoming_states(problem, grid)[:, None]
    ends = [objective.next_states(x, filled(share, x.shape)) for share in box[:2]]
    first, last = problem.successor.uneven[:, 0 if objective.next_row is None else objective.next_row, None]
    return ((np.maximum(*ends) < first) | (np.minimum(*ends) > last)).all((0, 1))


def lone_switch(problem: Problem, knots: Knots, probe: tuple[float, ...] | None) -> tuple[list[Any], int]:
    """With one row and one switch, as is usual, its two knots in plain numbers, and their place. Else no knots."""
    changes = (knots.corner[0, 1:] != knots.corner[0, :-1]).nonzero()[0].tolist()
    if not len(knots.state) == len(changes) == 1:
        return [], 0
    after = changes[0] + 1
    left, right = ([field.item(at) for field in knots[:4]] for at in (after - 1, after))
    (_, bound, _, corner), (state, share, slope, other) = (left, right) if left[3] else (right, left)
    low, high = left[0], right[0]
    if other or not slope or high - low <= NARROW * low:
        return [], 0
    # Failing the probe, the free knot's tangent says roughly where it meets the bound.
    inset = SWITCH_INSET * (high - low)
    state = min(max(state + (bound - share) / slope, low + inset), high - inset)
    for attempt in range(MOST_SWITCH_STEPS):
        if attempt or not (probe and low < probe[0] < high):
            found = share_derivatives(problem, *np.array([[[state]], [[bound]]]))
            probe = (state, bound, *[field[0, 0] for field in found])
        assert probe is not None
        state, share, at = probe[0], probe[1], Derivatives(*probe[2:])
        step = -(at.gain + at.gain_slope * (bound - share)) / at.drift
        state += step
        if not low < state < high:
            break
        if abs(step) < last_step(problem) * state:
            marginal, slope = at.q_x + at.q_xc * (bound - share) + at.q_xx * step, -at.drift / at.gain_slope
            shift = 0.2 * NARROW * state * (-1 if left[3] else 1)
            held = state + shift, bound, 0.0, corner, marginal + at.q_xx * shift, at.q_xx
            free = (
                state - shift,
                bound - slope * shift,
                slope,
                0.0,
                marginal - at.q_xx * shift,
                at.q_xx + slope * at.q_xc,
            )
            return sorted((held, free)), after
    return [], 0


SHARE_SAMPLER = Sampler(sample_shares, fit_roots, root_misfit)
PORTFOLIO = Method(prepare_roots, solve_share, share_foresight, restore_roots)
