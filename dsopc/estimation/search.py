"""One search with one of SciPy's optimisers. They all see the unit cube, so tolerances are shares of the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dsopc.estimation.statistics import Array
from dsopc.estimation.trials import NoSolution

Watch = Callable[[int, float], None]  # is told the number of trials, and the least objective

STEP, TOLERANCE = 0.05, 1e-4
NEAR = 1e-3  # points closer than this share of the bounds count as one
PROBES = 20  # other points to try, where the start has no solution


class OutOfEvaluations(Exception):
    """Stops any optimiser at the same count, whatever its own options mean."""


def spread(number: int, size: int) -> Array:
    """Points that fill the inside of the unit cube evenly, from its centre: steps of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return 0.05 + 0.9 * ((0.5 + np.outer(np.arange(number), ratio ** -np.arange(1.0, size + 1))) % 1)


class Trials:
    """The objective on the unit cube. It keeps the best point, and counts those with no solution."""

    def __init__(self, function: Callable[[Array], float], box: Array, limit: int, watch: Watch | None) -> None:
        self.function, self.box, self.limit, self.watch = function, box, limit, watch
        self.seen: dict[bytes, float] = {}
        self.failures: list[tuple[list[float], str]] = []
        self.best, self.least = np.zeros(box.shape[1]), math.inf

    def point(self, unit: Array) -> Array:
        low, high = self.box
        return np.clip(low + unit * (high - low), low, high)

    def __call__(self, unit: Array) -> float:
        # Mirrored at the faces: a simplex that is clipped to a bound goes flat and cannot leave it.
        unit = abs(unit - 2 * np.round(unit / 2))
        if (key := unit.tobytes()) not in self.seen:
            if len(self.seen) == self.limit:
                raise OutOfEvaluations
            try:
                self.seen[key] = self.function(self.point(unit))
            except NoSolution as error:
                self.seen[key] = math.inf
                self.failures.append((self.point(unit).tolist(), str(error)))
            if self.seen[key] < self.least:
                self.best, self.least = unit, self.seen[key]
            if self.watch:
                self.watch(len(self.seen), self.least)
        return self.seen[key]


def minimize(trials: Trials, starts: Array, optimizer: str, floor: float) -> dict[str, Any]:
    """The best point found and how the search went, as JSON can hold them.

    It begins at the first of `starts` that has a solution. The objective is never below `floor`.
    """
    low, high = trials.box
    try:
        with np.errstate(all="ignore"):
            probes = [*(starts - low) / (high - low), *spread(PROBES, len(low))]
            solvable = any(trials(unit) < math.inf for unit in probes)
            trouble = _descend(trials, optimizer, floor) if solvable else "no trial value has a solution"
    except OutOfEvaluations:
        trouble = f"it reached `max_evaluations`, {trials.limit:,}"
    return {
        "start": starts[0].tolist(),
        "point": trials.point(trials.best).tolist(),
        "objective": trials.least,
        "trouble": trouble,
        "evaluations": len(trials.seen),
        "failures": len(trials.failures),
        "first_failure": next(iter(trials.failures), None),
    }


def _descend(trials: Trials, optimizer: str, floor: float) -> str:
    """Why the search did not converge, or an empty string."""
    from scipy import optimize

    size, scale = len(trials.best), (trials.least - floor) or 1.0
    cube, most = [(0.0, 1.0)] * size, 100 * trials.limit

    def scaled(unit: Array) -> float:
        return (trials(unit) - floor) / scale

    def finite(unit: Array) -> float:
        """Line searches need a number, and any above the start's 1 turns them back."""
        return value if (value := scaled(unit)) < math.inf else 10.0

    def simplex_search(edge: float) -> Any:
        start = trials.best
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, edge, -edge))])
        limits = {"xatol": TOLERANCE, "fatol": math.inf, "maxfev": most, "adaptive": size > 2}
        return optimize.minimize(scaled, start, method="Nelder-Mead", options={"initial_simplex": simplex, **limits})

    if optimizer == "differential-evolution":
        options: dict[str, Any] = {"maxiter": most, "popsize": 8, "atol": 1e-3, "seed": 0, "polish": False}
        optimize.differential_evolution(scaled, cube, x0=trials.best, **options)
    elif optimizer == "powell":
        # Unbounded, since with bounds each line search spans the whole box and forgets the start.
        options = {"xtol": 1e-2, "ftol": 1e-6, "direc": STEP * np.eye(size), "maxfev": most}
        optimize.minimize(finite, trials.best, method="Powell", options=options)
    elif optimizer == "l-bfgs-b":
        options = {"ftol": 1e-8, "eps": TOLERANCE / 10, "maxfun": most}
        optimize.minimize(finite, trials.best, method="L-BFGS-B", bounds=cube, options=options)
    else:
        simplex_search(STEP)
    # Any of them can stall in a narrow or rough valley, so a result stands only once a fresh simplex stays there.
    while True:
        before, result = trials.best, simplex_search(5 * NEAR)
        if abs(trials.best - before).max() < NEAR:
            return "" if result.success else str(result.message)
