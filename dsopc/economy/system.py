"""Several unknowns: a trust-region search that keeps within the brackets, from one start after another."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from dsopc.economy.trials import Point, Trial, Trials

# The step of a difference, as a share of the bracket. It is wide, since grids move with the parameters.
DIFFERENCE_STEP = 1e-2
# A search ends at this relative miss, or at steps of this share of the brackets: below both lies the grids' noise.
SETTLED_MISS, SETTLED_STEP = 1e-5, 1e-6
# It has stalled, short of a root, if a step removes less than this share of the squared gaps.
STALLED = 1e-3
# These bound the work where there is no root: starts tried, searches from those with a solution, and steps in each.
MOST_STARTS, MOST_SEARCHES, MOST_STEPS = 32, 3, 40


class Settled(Exception):
    """The conditions hold."""


def search_from(trials: Trials, start: Trial) -> None:
    sizes = np.array([each.size for each in start.sides])

    def gaps(point: np.ndarray) -> np.ndarray:
        """NaN where there is no solution, from which the trust region shrinks."""
        if (trial := trials(point)).miss <= SETTLED_MISS:
            raise Settled
        return np.array([each.gap for each in trial.sides] or np.nan) / sizes

    def slope(point: np.ndarray, direction: np.ndarray) -> np.ndarray:
        for step in (DIFFERENCE_STEP, -DIFFERENCE_STEP):
            moved = point + step * direction
            if 0 <= moved @ direction <= 1 and np.isfinite(there := gaps(moved)).all():
                return (there - gaps(point)) / step
        return np.zeros(len(sizes))

    def jacobian(point: np.ndarray) -> np.ndarray:
        return np.column_stack([slope(point, direction) for direction in np.eye(len(point))])

    # SciPy divides by zero, harmlessly, where a condition depends on no unknown.
    with suppress(Settled), np.errstate(all="ignore"):
        least_squares(gaps, start.point, jacobian, (0, 1), ftol=STALLED, xtol=SETTLED_STEP, max_nfev=MOST_STEPS)


def solve_system(trials: Trials, guess: Point, enough: float) -> None:
    """Until the best trial misses by no more than `enough`, or the starts run out."""
    spread = qmc.Halton(len(guess), scramble=False).random(MOST_STARTS)[1:]
    # A search cannot start on the edge of a bracket.
    starts, searches = np.clip([guess, *spread], DIFFERENCE_STEP, 1 - DIFFERENCE_STEP), 0
    for start in map(trials, starts):
        if not start.failure:
            search_from(trials, start)
            searches += 1
        if searches == MOST_SEARCHES or (trials.best and trials.best.trial.miss <= enough):
            return
