"""The limits of the perfect-foresight recursions as the horizon grows, and the conditions under which they exist."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.basics import Array, ModelError, anywhere, everywhere, filled, if_finite, largest, lone
from dsopc.runtime.next_period import NextPeriod
from dsopc.runtime.period import Period
from dsopc.runtime.tails import Tail

# Stands for no upper limit, where some rows may have one.
NO_CEILING = 1e15
MEANINGS = {
    "AIC": "absolute impatience: under perfect foresight, consumption falls",
    "RIC": "return impatience: the lowest propensity to consume is positive",
    "WRIC": "weak return impatience: the highest propensity to consume is positive",
    "GIC": "growth impatience: under perfect foresight, consumption falls relative to income",
    "FHWC": "finite human wealth: the optimist's rule exists",
    "FVAC": "finite value of autarky: consuming one's income for ever has a finite value",
}


class Condition(NamedTuple):
    """It holds where its factor is below 1."""

    factor: float
    holds: bool
    meaning: str


def spectral_radius(matrix: Array) -> float:
    if not np.isfinite(matrix).all():
        return np.inf
    return float(abs(matrix[0, 0]) if len(matrix) == 1 else np.abs(np.linalg.eigvals(matrix)).max())


def recursion_limit(
    function: Callable[[Array], Array], start: Array, ceiling: float = 1e14
) -> tuple[Array, float, bool]:
    """Where a recursion on a column ends up, the factor by which it contracts there, and whether it settles.

    Newton's method, with all the trials for the Jacobian as columns of one call. Where the recursion does not
    contract, its linearisation is run forward for twice as long each time.
    """
    x, count, factor = start, len(start), 0.0
    trials = np.zeros((count, count + 1))
    trials.flat[1 :: count + 2] = 1
    for attempt in range(200):
        h = 1e-5 * (np.abs(x) + 1e-2)
        if count == 1:
            # Arithmetic on two numbers is quicker than on an array of them.
            found = np.array([function(x), function(x + h)], float).reshape(1, 2)
        else:
            found = filled(function(x + h * trials), trials.shape)
        here = found[:, :1]
        change = here - x
        if not everywhere(np.isfinite(change)):
            if np.array_equal(here, x) or attempt > count:
                return here, factor, False
            x = here
            continue
        jacobian = (found[:, 1:] - here) / h.T
        # A row sum bounds the spectral radius, and is that radius where all rows are alike.
        sums = np.add.reduce(np.abs(jacobian), 1).tolist()
        factor = max(sums) if max(sums) - min(sums) < 1e-9 else spectral_radius(jacobian)
        if everywhere(np.abs(change) <= 4e-15 * np.abs(x)):
            return here, factor, True
        if factor < 1 - 1e-9:
            total = 1 / (1 - jacobian) if count == 1 else np.linalg.inv(trials[:, 1:] - jacobian)
            # A recursion that is affine, as most are, needs only this second step with the same Jacobian.
            landed = x + total.dot(change)
            left = total.dot(function(landed) - landed)
            if everywhere(np.abs(left) <= 1e-8 * np.abs(landed)) and largest(landed) <= ceiling:
                return landed + left, factor, True
            change = landed - x
        else:
            for _ in range(min(attempt, int(np.log2(20 / np.log(min(factor, 1e6) + 2e-9))))):
                change, jacobian = change + jacobian @ change, jacobian @ jacobian
        if np.abs(x + change).max() > ceiling:
            return np.clip(x + change, -ceiling, ceiling), factor, False
        x = x + change
    return x, factor, False


def lowest_limit(period: Period, start: Array) -> Array:
    """The lowest state of an infinite horizon, from that of a last period."""

    def earlier(lowest: Array) -> Array:
        return reduce(lambda lowest, step: step.lowest_from(lowest), reversed(period.steps), lowest)

    first = earlier(start)
    if everywhere(first == start) or everywhere(earlier(first) == first):
        return first
    lowest, factor, settled = recursion_limit(earlier, first)
    if settled or (lowest == -np.inf).all():
        return lowest
    if lowest.max() > first.max():
        raise ModelError(
            f"no solution: the wealth needed to survive the worst shocks grows without end (by a factor of "
            f"{factor:.6g} a period, which must be below 1)",
            ("horizon",),
        )
    raise ModelError(
        f"no solution: the natural borrowing limit runs off to minus infinity (the worst income's present value grows "
        f"by a factor of {factor:.6g} a period, which must be below 1); declare a limit",
        ("horizon",),
    )


def highest_limit(period: Period, following: NextPeriod) -> Array | None:
    """The highest state of an infinite horizon, from that of a last period. The period is left linked."""

    def earlier(highest: Array) -> Array:
        following.highest = if_finite(np.where(highest < NO_CEILING, highest, np.inf))
        period.link(following)
        found = period.steps[0].highest
        return filled(NO_CEILING if found is None else np.minimum(found, NO_CEILING), highest.shape)

    period.link(following)
    if period.steps[0].highest is following.highest is None:
        return None
    start = earlier(filled(NO_CEILING if following.highest is None else following.highest, (following.count, 1)))
    highest, _, settled = recursion_limit(
        lambda trials: np.concatenate([earlier(each[:, None]) for each in trials.T], 1), start, 2 * NO_CEILING
    )
    if not settled and anywhere(highest < start):
        raise ModelError("no solution: the highest state that meets the upper limits falls without end", ("horizon",))
    earlier(highest)
    return period.steps[0].highest


def tail_limit(period: Period, start: Tail) -> tuple[Tail | None, dict[str, float]]:
    """The infinite horizon's tail, and the factors of the conditions that its three recursions give."""
    curvature = start.curvature
    assert curvature is not None

    zero, steps = np.zeros((period.rows.count, 1)), period.steps[::-1]

    def earlier(tail: Any) -> Tail:
        for step in steps:
            tail = step.tail_from(tail)
        return tail

    def propensities(field: str) -> tuple[Array, float, bool]:
        # In terms of 1 / MPC the recursion is affine, or nearly so.
        def step(inverse: Array) -> Array:
            return getattr(earlier(start._replace(**{field: lone(inverse) ** curvature})), field) ** (1 / curvature)

        # A whole period has left a number only if the rows are alike.
        first = np.atleast_2d(getattr(start, field) ** (1 / curvature))
        inverse, factor, settled = recursion_limit(step, first, 1e7 * max(largest(first), 1e-3))
        return lone(inverse) ** curvature, factor, settled

    level, lowest_factor, impatient = propensities("level")
    pole, highest_factor, weakly_impatient = start.pole, 0.0, True
    if anywhere(pole != 0):
        pole, highest_factor, weakly_impatient = propensities("pole")
    wealth, wealth_factor, finite = recursion_limit(
        lambda h: earlier(Tail(curvature, level, lone(h), pole)).wealth, start.wealth + zero
    )
    factors = {"RIC": lowest_factor, "WRIC": highest_factor, "FHWC": wealth_factor}
    if not weakly_impatient or (finite and not impatient):
        name = "RIC" if finite and not impatient else "WRIC"
        also = ", while human wealth is finite" if name == "RIC" else ""
        raise ModelError(
            f"no solution: consumption tends to 0. {name} fails, with a factor of {factors[name]:.6g} that must be "
            f"below 1{also}. {name} is {MEANINGS[name]}",
            ("horizon",),
        )
    return Tail(
        curvature, level if impatient else level * np.inf, lone(wealth if finite else zero + np.inf), pole
    ), factors


def patience_conditions(period: Period, factors: dict[str, float]) -> dict[str, Condition]:
    """All the conditions. The trend is what a normalised model's weight raises to the power 1 - curvature."""
    tail = period.steps[0].tail
    if tail is None or not factors:
        return {}

    def factor(function: Callable[[Array, Array, Array], Array]) -> float:
        return spectral_radius(reduce(np.matmul, [step.moments(function) for step in period.steps]))

    patience = factor(lambda weight, gain, trend: weight * gain * trend**tail.curvature) ** (1 / tail.curvature)
    growth = factor(lambda weight, gain, trend: trend)
    found = {"AIC": patience, "GIC": patience / growth, "FVAC": factor(lambda weight, gain, trend: weight), **factors}
    # With no income to discount, human wealth is finite whatever its factor.
    holds = {name: bool(each < 1 - 1e-9) for name, each in found.items()} | {"FHWC": bool(np.all(tail.wealth < np.inf))}
    return {name: Condition(found[name], holds[name], meaning) for name, meaning in MEANINGS.items()}
