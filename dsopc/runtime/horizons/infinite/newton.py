"""Newton steps on a round trip, which converge however patient the agent is.

The Jacobian is only a coarse one, and Anderson mixing makes up the difference. A Newton step estimates the whole
distance left, and so is also the stopping rule. A step that goes wrong is undone, and plain ones follow for a while.
"""

from typing import Any

import numpy as np

from dsopc.runtime.horizons.infinite.jacobian import Resolvent, coarse_jacobian, resolvent
from dsopc.runtime.horizons.infinite.round_trip import RoundTrip
from dsopc.runtime.horizons.progress import report_progress
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.anderson import Anderson
from dsopc.runtime.numerics.arrays import Array, largest
from dsopc.runtime.numerics.coarse import CoarseGrid, coarse_grid
from dsopc.runtime.numerics.tolerances import ROUNDING

# The Jacobian's knots over all rows, and the fewest and most in one. More make better steps, and cost their cube.
COARSE_KNOTS, FEWEST_ROW_KNOTS, MOST_ROW_KNOTS = 60, 8, 40
# A tolerance that is tighter than the default's repays this many times as many.
FINER_JACOBIAN = 1.7
MOST_UNKNOWNS = 3000
NEWTON_MEMORY, MOST_FAILURES = 5, 12
# Where another method is waiting: the most steps and, unless there are bounds that it would lose, the most failures.
HURRIED_STEPS, HURRIED_FAILURES = 70, 4
# A step has gone wrong if it leaves a residual above the first number plus the second times the one before.
ASTRAY_RESIDUAL, ASTRAY_GROWTH = 0.3, 30
# Progress has stalled if so many steps do not shrink the distance to this share.
STALL_STEPS, STALL_SHRINKAGE = 6, 0.2
# From farther than this, the Jacobian is built again at every step.
FAR_FROM_FIXED_POINT = 0.6
# The estimate misses errors finer than the coarse grid. If they last more periods than this, the tolerance tightens.
USUAL_MEMORY = 35
# In the upper part of a grid a period moves agents by less than one interval, so any residual lasts about as long.
# It is taken to last the square of the memory over the second of these, and at most so many periods.
UPPER_PART, FADING_MEMORY, LONGEST_LASTING = 0.3, 14, 40


class Newton:
    """It keeps its Jacobian from one grid to the next, where the same coarse knots serve."""

    def __init__(self, stand_ins: dict[int, Any]) -> None:
        self.stand_ins = stand_ins
        self.coarse: Any = None
        self.resolvent: Resolvent | None = None
        self.memory = 1.0
        self.iterations, self.distance, self.residual = 0, np.inf, np.inf

    def take_grid(self, trip: RoundTrip) -> bool:
        """Whether the trip suits Newton steps."""
        options = trip.effort.options
        if self.coarse is not None and self.coarse.fits(trip.t):
            self.coarse = CoarseGrid(trip.t, trip.trusted, self.coarse.knots)
        else:
            total = COARSE_KNOTS * (FINER_JACOBIAN if options.fixed or options.accuracy else 1)
            wanted = min(max(int(total) // trip.count, FEWEST_ROW_KNOTS), MOST_ROW_KNOTS)
            self.coarse, self.resolvent = coarse_grid(trip.t, trip.trusted, wanted), None
        return 3 <= len(self.coarse.knots) <= MOST_UNKNOWNS / (2 * trip.count)

    def renew(self, trip: RoundTrip, y: Array, found: Array, stalled: bool, failed: bool) -> Resolvent | None:
        """A new resolvent: after trouble from all the nodes, and after a stall from more knots, if those give one."""
        self.stand_ins = {} if stalled or failed else self.stand_ins
        grids, knots = [self.coarse], len(self.coarse.knots)
        if stalled and knots < len(trip.grid) and knots * trip.count < 8 * COARSE_KNOTS:
            grids.insert(0, coarse_grid(trip.t, trip.trusted, 2 * knots))
        for coarse in grids:
            self.resolvent = resolvent(coarse_jacobian(trip, coarse, y, found, self.stand_ins), len(coarse.knots))
            if self.resolvent is not None:
                self.coarse, self.memory = coarse, self.resolvent.memory
                break
        return self.resolvent

    def lasting(self, trip: RoundTrip, residual: Array) -> float:
        """What the residual at high wealth adds up to, even if it is too fine for the coarse grid."""
        upper = (residual[0] * trip.trusted)[:, -1 - int(UPPER_PART * len(trip.grid)) :]
        return min((self.memory / FADING_MEMORY) ** 2, LONGEST_LASTING) * largest(upper)

    def run(self, trip: RoundTrip, tolerance: float, most: int, credit: bool) -> bool:
        """Iterate until the estimated distance to the fixed point is within the tolerance; False if it gets stuck.

        With `credit`, the last step is trusted to shrink that distance as the two before it did.
        """
        self.iterations, self.distance, self.residual = 0, np.inf, np.inf
        if not (trip.positive and self.take_grid(trip)):
            return False
        y, weights = trip.start, trip.trusted / (1 + 0.1 * np.abs(trip.start[0]))
        weights = np.array([weights, 0.2 * self.coarse.gaps * weights])
        mixer, inverse, safe, plain, failures = Anderson(NEWTON_MEMORY, y.size), self.resolvent, None, 0, 0
        history: list[float] = []
        bounded, hurried = trip.pivot.outlook.tail is not None, trip.effort.hurried
        most, most_failures = (
            min(most, HURRIED_STEPS) if hurried else most,
            HURRIED_FAILURES if hurried and not bounded else MOST_FAILURES,
        )
        while self.iterations < most and failures < most_failures:
            self.iterations += 1
            report_progress()
            try:
                found = trip(y)
            except ModelError:
                found = y * np.nan
            residual = found - y
            size = self.residual = largest(residual * weights)
            if not size < (np.inf if safe is None else ASTRAY_RESIDUAL + ASTRAY_GROWTH * safe[1]):
                if safe is None:
                    return False
                failures += 1
                y, safe, inverse, plain = safe[0], None, None, 2**failures
                continue
            stalled = len(history) > STALL_STEPS and history[-1] > STALL_SHRINKAGE * history[-STALL_STEPS]
            if not plain and (inverse is None or stalled or (history and history[-1] > FAR_FROM_FIXED_POINT)):
                inverse, history = self.renew(trip, y, found, stalled, failures > 0), []
                mixer.restart()
                failures += stalled or inverse is None
                plain = 2**failures if inverse is None or (stalled and failures > 3) else 0
            if plain or inverse is None:
                y, safe, inverse, plain = found, None, None, plain - 1
                continue
            step = self.coarse.through(inverse.total, residual)
            weighted = step * weights
            self.distance = largest(weighted)
            history.append(self.distance)
            rate = max(history[-1] / history[-2], history[-2] / history[-3]) if credit and len(history) > 2 else 1.0
            settled = self.distance * min(1.0, 2 * rate) < tolerance * min(1.0, USUAL_MEMORY / self.memory)
            settled = settled and (credit or self.lasting(trip, residual) < tolerance)
            # A slope can flicker for ever as a kink crosses a gridpoint. `accuracy` has its own test of the result.
            flickers = failures and self.distance < 0.1 * (trip.effort.options.accuracy or 0)
            if settled or flickers or size < 0.1 * ROUNDING:
                # Nothing has tested the step where the grid is not trusted.
                trip.install(found + trip.trusted * (step - residual))
                return True
            safe = found, size
            if self.distance > 1:
                y = found + (step - residual) / self.distance
            else:
                y = mixer(y.ravel(), step.ravel(), weighted.ravel()).reshape(y.shape)
            # A slope that changed sign would fold the endogenous grid.
            np.minimum(y[1], 0.1 * found[1], out=y[1])
        trip.install(y if safe is None else safe[0])
        return False
