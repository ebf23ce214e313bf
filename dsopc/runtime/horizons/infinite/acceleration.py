"""A concave infinite horizon: Newton steps on a frozen grid, in turn with plain periods that refine it."""

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.refinement import ROUGH_MARGIN, passes_audit
from dsopc.runtime.grids.roughness import cubic_errors
from dsopc.runtime.horizons.infinite.iteration import Iteration
from dsopc.runtime.horizons.infinite.jacobian import coarse_moves
from dsopc.runtime.horizons.infinite.newton import Newton
from dsopc.runtime.horizons.infinite.ring import looped
from dsopc.runtime.horizons.infinite.round_trip import RoundTrip
from dsopc.runtime.horizons.infinite.starts import has_pessimist
from dsopc.runtime.numerics.arrays import Array, everywhere, largest, read_only, smallest
from dsopc.runtime.numerics.lazy import changed
from dsopc.runtime.steps.effort import Effort
from dsopc.runtime.steps.kinks import NARROW

MOST_REFINEMENTS = 20
# The distance from the fixed point at which kinks are near enough to their places to be followed.
KINKS_PLACED = 5e-2
# With risk they weaken quickly, and a default grid leaves all but so many generations of them to the audit.
KINK_GENERATIONS = 3
# The most, relatively, by which the two knots of a kink that is still settling are moved apart.
WIDEST_PAIR = 3e-4
# But not those within this share of the scale from the limit, nor those across which the marginal value jumps by this.
LOWEST_WIDENED, FIXED_JUMP = 1e-3, 1e-4
# Errors that last more periods than this add up, so less is allowed of each; but no less than this share.
SHORT_MEMORY, LEAST_ALLOWANCE = 45, 0.05
# A plain period that moves the policy by more than this shows that it was no fixed point.
NO_FIXED_POINT = 0.05
# The most that a sketch's errors may add up to.
SKETCH_ERROR = 1e-4
# Tolerances where the estimated distance is less reliable: with a lowest state, and without one.
BOUNDED_TOLERANCE, UNBOUNDED_TOLERANCE = 1e-6, 1e-9


def drop_sketches(search: Iteration) -> bool:
    """Give the decisions their own interpolants, and say whether their sketches were good enough."""

    def sketched(value: Decided) -> bool:
        return getattr(value.policy, "sketch", None) is not None

    if not (values := list(filter(sketched, search.period.decisions))):
        return True
    search.revise(lambda value: {"policy": changed(value.policy, sketch=None)} if sketched(value) else {})
    return all(largest(cubic_errors([value])[1]) <= SKETCH_ERROR for value in values)


class Acceleration:
    def __init__(self, search: Iteration, effort: Effort, plain: Effort) -> None:
        """`plain` is the effort of a period that is not audited."""
        self.search, self.effort, self.plain, self.following = search, effort, plain, search.horizon.following
        self.newton = Newton(coarse_moves(search.period.period.outline))

    @property
    def rough(self) -> bool:
        return any(value.rough for value in self.search.period.values)

    def mended(self) -> float:
        return max(value.mended for value in self.search.period.decisions)

    def run(self) -> bool:
        """Whether it found the fixed point. If not, plain periods can go on from where it stopped."""
        search, effort, options = self.search, self.effort, self.effort.options
        if self.rough:
            if not self.settle(KINKS_PLACED):
                return False
            self.follow_kinks()
        for _ in range(MOST_REFINEMENTS):
            rough = self.rough
            if not self.settle(None):
                return False
            if not drop_sketches(search):
                self.plain = self.plain._replace(sketch=False)
                continue
            search.period = looped(search.period)
            if not effort.audit:
                share = min(1.0, max(LEAST_ALLOWANCE, SHORT_MEMORY / self.newton.memory))
                effort = effort._replace(smooth_error=self.effort.smooth_error * share)
            if self.following.tail and not effort.audit:
                # Default grids are tuned for models with bounds, and seldom need more than the test.
                decisions = search.period.decisions
                lagging = len(decisions) > 1 or decisions[0].policy.method == "rootfind"
                if lagging and self.advance(effort) == np.inf:
                    return False
                if options.fixed or all(passes_audit(value, effort) for value in search.period.decisions):
                    return True
            if (moved := self.advance(effort._replace(audit=not options.fixed))) == np.inf:
                return False
            # Errors at kinks have both signs and do not add up, so small ones are mended by this one period.
            slack = ROUGH_MARGIN * effort.kinked_error if rough and not effort.audit else 0.0
            if self.mended() <= slack and not (effort.audit and moved > effort.kinked_error):
                return True
        # No Newton step followed the last refinement. With `accuracy`, a second solution shows what that cost.
        if not effort.audit:
            search.revise(lambda value: {"unresolved": max(value.unresolved, value.mended * self.newton.memory)})
        return True

    def advance(self, effort: Effort) -> float:
        """How far one plain period moves the policy; infinite if that shows it to have been no fixed point."""
        search, before = self.search, self.search.period
        search.advance(effort)
        if not search.period.first.concave:
            return np.inf
        moved = 0.0 if effort.options.fixed else search.period.distance(before)
        return moved if moved < NO_FIXED_POINT + 10 * self.mended() else np.inf

    def settle(self, tolerance: float | None) -> bool:
        """Newton steps on the present grid, by default to a tolerance that suits it; False if they get stuck."""
        search, effort, options, rough = self.search, self.effort, self.effort.options, self.rough
        # Without risk the kinks spread out from the limit, and so are in their places from the start.
        gap = min(WIDEST_PAIR, max(10 * effort.kinked_error, 2 * NARROW)) * self.following.risky
        for index in search.period.period.outline.deciding:
            value = search.period.values[index]
            search.frozen[index] = read_only((widened(value, gap) if rough else value.policy.grid).view())
        trip = RoundTrip(search.period, search.frozen, self.plain)
        # With bounds and one row, the coarse grid is most of the grid, and the estimated distance is reliable.
        reliable = has_pessimist(self.following) and trip.count == 1 and not (rough or options.fixed or effort.audit)
        tolerance = tolerance or options.tolerance or self.usual_tolerance(rough, reliable)
        settled = self.newton.run(trip, tolerance, options.max_iterations - search.iterations + 1, reliable)
        search.period, search.distance = trip.solved(), self.newton.distance
        search.count(self.newton.iterations, lambda: self.newton.residual)
        return settled

    def usual_tolerance(self, rough: bool, reliable: bool) -> float:
        effort, tail = self.effort, self.following.tail
        # The iterate is the log of the marginal value, which moves by the curvature times that of consumption.
        sensitivity = min(tail.curvature or 0, 2.0) if tail else 0.25
        if rough:
            return effort.kinked_error * (0.1 if effort.audit or effort.options.fixed else 1.6 * sensitivity)
        if reliable:
            return 0.6 * effort.smooth_error * sensitivity
        bounded = smallest(self.following.lowest) > -np.inf
        return min(BOUNDED_TOLERANCE if bounded else UNBOUNDED_TOLERANCE, 0.25 * effort.smooth_error)

    def follow_kinks(self) -> None:
        """Each period back turns every kink into several weaker ones. Go on until no new one matters."""
        few, points = self.following.risky and self.following.tail and not self.effort.options.accuracy, 0
        for _ in range(KINK_GENERATIONS if few else 2 * self.effort.most_kinks):
            self.search.advance(self.plain)
            before, points = points, sum(len(value.policy.grid) for value in self.search.period.decisions)
            if points <= before:
                break


def widened(value: Decided, gap: float) -> Array:
    """A decision's grid with its double knots moved apart, so that a kink that is still settling stays between them."""
    grid, marginal, scale = value.policy.grid, value.policy.knots.marginal, value.effort.scale
    reach = np.abs(grid[1:])
    (left,) = ((grid[1:] - grid[:-1] < NARROW * (reach + scale)) & (reach > LOWEST_WIDENED * scale)).nonzero()
    if not len(left):
        return grid
    # Where the marginal value itself jumps, the place is fixed by the model's own equations.
    jumps = np.abs(marginal.take(left + 1, 1) / marginal.take(left, 1) - 1) > FIXED_JUMP
    reach = reach.take(left)
    shift = np.minimum(gap * (reach + scale), 0.1 * reach) * ~np.logical_or.reduce(jumps)
    grid = grid.copy()
    grid[left] -= shift
    grid[left + 1] += shift
    grid.sort()
    return grid if everywhere(distinct := grid[1:] > grid[:-1]) else grid[np.append(True, distinct)]
