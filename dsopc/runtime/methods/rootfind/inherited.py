"""The successor's kinks, as a root-finder meets them."""

from dsopc.runtime.grids.decision import Sampler, kinks_ahead
from dsopc.runtime.grids.knots import Knots, with_points
from dsopc.runtime.grids.placement import kink_points
from dsopc.runtime.grids.refinement import cuts_at_once
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.steps.contract import Problem
from dsopc.runtime.steps.kinks import FOLDING_KINK, Kinks, has_jumps, kinks_at

# About the strongest bend that a policy with bounds has. Shared among enough nodes, none is worth following.
STRONGEST_BEND = 0.7
# Rows times nodes times kinks, past which they are left to refinement.
MOST_KINK_PATHS = 20_000


def inherited_kinks(problem: Problem) -> Kinks | None:
    nodes = problem.step.nodes * problem.successor.outlook.nodes
    diluted = problem.outlook.tail is not None and nodes * problem.effort.weakest_kink > STRONGEST_BEND
    return None if diluted and problem.effort.most_kinks else kinks_ahead(problem)


def kinks_at_corners(problem: Problem, kinks: Kinks, knots: Knots) -> Kinks | None:
    """Where the control sits at a bound, a kink ahead comes back as it does through a step with no control."""
    layout, chance = problem.step.setting.layout, problem.step.setting.layout.probability
    kinks = kinks.take(
        kinks.strength * chance.max() > problem.effort.weakest_kink * (1 if problem.concave else FOLDING_KINK)
    )
    if not kinks or layout.count * layout.nodes * len(kinks) > MOST_KINK_PATHS:
        return None
    states = problem.objective.whole.next_states(knots.state[:, None], knots.control[:, None])[:, :, None]
    held = ((knots.corner[:, 1:] == knots.corner[:, :-1]) & (knots.corner[:, 1:] != 0))[:, None, None]
    leads = (layout.next_row[:, :, None] == kinks.rows)[..., None]
    between = (states[..., :-1] < kinks.left[:, None]) & (states[..., 1:] > kinks.right[:, None])
    rows, nodes, which, left = (held & leads & between).nonzero()
    start, end = states[rows, nodes, 0, left], states[rows, nodes, 0, left + 1]
    width = knots.state[rows, left + 1] - knots.state[rows, left]
    sides = knots.state[rows, left] + (kinks.sides[:, which] - start) * width / (end - start)
    strength = kinks.strength[which] * filled(chance, states.shape[:2])[rows, nodes]
    return kinks_at(strength > 0, sides[0], sides[1], strength, kinks.order[which], rows)


def with_inherited_kinks(problem: Problem, sampler: Sampler, grid: Array, knots: Knots) -> tuple[Array, Knots]:
    """Kinks ahead move with the policy, so they get their knots once that is known."""
    if not (problem.inherited and problem.effort.most_kinks):
        return grid, knots
    if problem.effort.audit and problem.step.nodes > 1 and cuts_at_once(problem) and not has_jumps(problem.inherited):
        # Most of these kinks come back where the control is free, so refinement must mend their intervals anyway.
        return grid, knots
    kinks, origin = kinks_at_corners(problem, problem.inherited, knots), problem.objective.axis.origin
    pairs = kink_points(kinks, origin, grid, problem.effort, problem.concave, True) if kinks else ()
    return with_points(grid, knots, pairs, sampler.sample(problem, pairs)) if len(pairs) else (grid, knots)
