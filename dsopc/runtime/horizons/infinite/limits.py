"""The limits of the perfect-foresight recursions as the horizon grows, and the conditions under which they exist."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import Condition
from dsopc.runtime.horizons.period import Period
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.formulas import if_finite
from dsopc.runtime.model.risk import Attitude
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, filled, largest, lone
from dsopc.runtime.numerics.recursions import RecursionLimit, recursion_limit, spectral_radius
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, SAME, TINY
from dsopc.runtime.steps.contract import Limits
from dsopc.runtime.steps.tails import Moment, Tail

# Stands for no upper limit, where some rows may have one.
NO_CEILING = 1e15
# A propensity to consume that falls by this factor is taken to tend to 0. Its inverse starts from at least the second.
VANISHING, LEAST_INVERSE = 1e7, 1e-3
# Plain periods that limits are given to come to rest; and the farthest that the general method can find.
PLAIN_LIMIT_ROUNDS, FARTHEST_LIMIT = 3, 1e8
# Stands for a power of 0, at an aversion of 1.
LEAST_POWER = 1e-7
TILTS = np.linspace(0, 1, 41)
MEANINGS = {
    "AIC": "absolute impatience: under perfect foresight, consumption falls",
    "RIC": "return impatience: the lowest propensity to consume is positive",
    "WRIC": "weak return impatience: the highest propensity to consume is positive",
    "GIC": "growth impatience: under perfect foresight, consumption falls relative to income",
    "FHWC": "finite human wealth: the optimist's rule exists",
    "FVAC": "finite value of autarky: consuming one's income for ever has a finite value",
}


def no_solution(cause: str) -> ModelError:
    return ModelError(f"no solution: {cause}", ("horizon",), final=True)


def lowest_limit(steps: list[Any], start: Array) -> Array:
    """The lowest state of an infinite horizon, from that of a last period."""

    def earlier(lowest: Array) -> Array:
        return reduce(lambda lowest, step: step.lowest(lowest), reversed(steps), lowest)

    first = earlier(start)
    if everywhere(first == start) or everywhere(earlier(first) == first):
        return first
    lowest, factor, settled = recursion_limit(earlier, first)
    if settled or (lowest == -np.inf).all():
        return lowest
    raise runaway_limit(lowest.max() > first.max(), factor)


def runaway_limit(tightens: bool, factor: float) -> ModelError:
    growth = f"by a factor of {factor:.6g} a period, which must be below 1"
    if tightens:
        return no_solution(f"the wealth needed to survive the worst shocks grows without end ({growth})")
    return no_solution(
        f"the natural borrowing limit runs off to minus infinity (the worst income's present value grows {growth}); "
        "declare a limit"
    )


def lasting_limits(earlier: Callable[[Limits], Limits], last: Limits) -> Limits:
    """For the general method, both limits at once, on any number of states. Some rows may have no feasible state."""

    def packed(limits: Limits) -> Array:
        highest = filled(np.inf if limits.highest is None else limits.highest, limits.lowest.shape)
        edge = (
            ()
            if limits.edge is None
            else filled(limits.edge.side * limits.edge.values, (len(highest), *limits.edge.values.shape[1:])).ravel()
        )
        return np.concatenate((limits.lowest.ravel(), -highest.ravel(), edge))

    def unpacked(ends: Array) -> Limits:
        (lowest, highest), edge = ends[: 2 * last.lowest.size].reshape(2, *last.lowest.shape), last.edge
        values = edge and edge.side * ends[2 * lowest.size :].reshape(len(lowest), *edge.values.shape[1:])
        return Limits(lowest, if_finite(-highest), edge=edge and edge._replace(values=values))

    ends, rounds = packed(last), 0
    while rounds < PLAIN_LIMIT_ROUNDS:
        before, ends = ends, packed(last := earlier(last.region))
        if ends.shape == before.shape and np.allclose(ends, before, SAME, SAME):
            return last.region
        # A row can be lost or gain a limit only once, so this ends.
        rounds += np.array_equal(np.isfinite(ends), np.isfinite(before))
    finite = np.isfinite(ends)

    def finite_ends(trials: Array) -> Array:
        found = np.repeat(ends[None], trials.shape[1], 0)
        found[:, finite] = trials.T
        return np.array([packed(earlier(unpacked(each)))[finite] for each in found]).T

    limit, factor, settled = recursion_limit(finite_ends, ends[finite][:, None], FARTHEST_LIMIT)
    if not settled:
        raise runaway_limit((limit[:, 0] > ends[finite]).any(), factor)
    ends[finite] = limit[:, 0]
    return earlier(unpacked(ends)).region


def highest_limit(earlier: Callable[[Limits], Limits], last: Limits) -> Array | None:
    """Likewise the highest. `earlier` takes limits back by one period."""

    def capped_earlier(highest: Array) -> Array:
        found = earlier(Limits(last.lowest, if_finite(np.where(highest < NO_CEILING, highest, np.inf)))).highest
        return filled(NO_CEILING if found is None else np.minimum(found, NO_CEILING), highest.shape)

    if last.highest is None and earlier(last).highest is None:
        return None
    start = capped_earlier(filled(NO_CEILING if last.highest is None else last.highest, last.lowest.shape))
    highest, _, settled = recursion_limit(
        lambda trials: np.concatenate([capped_earlier(each[:, None]) for each in trials.T], 1), start, 2 * NO_CEILING
    )
    if not settled and anywhere(highest < start):
        raise no_solution("the highest state that meets the upper limits falls without end")
    return earlier(Limits(last.lowest, if_finite(np.where(highest < NO_CEILING, highest, np.inf)))).highest


def tail_limit(period: Period, start: Tail, curvature: float) -> tuple[Tail, dict[str, float]]:
    """The infinite horizon's tail, and the factors of the conditions that its three recursions give."""
    zero = np.zeros((period.outline.age.rows.count, 1))
    foresights: list[Any] = [outlook.foresight for outlook in reversed(period.outlooks)]

    def earlier(tail: Tail) -> Tail:
        for foresight in foresights:
            tail = foresight.tail(tail)
        return tail

    def propensities(field: str) -> RecursionLimit:
        # In terms of 1 / MPC the recursion is affine, or nearly so.
        def step(inverse: Array) -> Array:
            return getattr(earlier(start._replace(**{field: lone(inverse) ** curvature})), field) ** (1 / curvature)

        # A whole period has left a number only if the rows are alike.
        first = np.atleast_2d(getattr(start, field) ** (1 / curvature))
        inverse, factor, settled = recursion_limit(step, first, VANISHING * max(largest(first), LEAST_INVERSE))
        return RecursionLimit(lone(inverse) ** curvature, factor, settled)

    level = propensities("level")
    pole = propensities("pole") if anywhere(start.pole != 0) else RecursionLimit(start.pole, 0.0, True)
    wealth = recursion_limit(
        lambda h: earlier(Tail(curvature, level.value, lone(h), pole.value)).wealth, start.wealth + zero
    )
    factors = {"RIC": level.factor, "WRIC": pole.factor, "FHWC": wealth.factor}
    if (hoards := wealth.settled and not level.settled) or not pole.settled:
        name, also = ("RIC", ", while human wealth is finite") if hoards else ("WRIC", "")
        raise no_solution(
            f"consumption tends to 0. {name} fails, with a factor of {factors[name]:.6g} that must be below 1{also}. "
            f"{name} is {MEANINGS[name]}"
        )
    human = lone(wealth.value if wealth.settled else zero + np.inf)
    return Tail(curvature, level.value * (1 if level.settled else np.inf), human, pole.value), factors


def moment_factor(period: Period, moment: Moment) -> float:
    """By which the expected product of a moment over many periods grows."""
    outlooks: Any = period.outlooks
    return spectral_radius(reduce(np.matmul, [each.foresight.moments(each.tail, moment) for each in outlooks]))


def check_income_sustains(period: Period, curvature: float) -> None:
    """Without return impatience, only income can keep consumption from 0.

    Marginal utility is at least the discounted mean of that of all resources T periods on. Those are the larger of
    old wealth and recent income, so by Chernoff's bound it grows with the least of E[weight gain^p] over the powers
    from 1 - curvature, which is RIC, to 1, which without permanent shocks is GIC.
    """
    if any(each.tail is None or each.tail.share is not None for each in period.outlooks):
        return
    least = min(moment_factor(period, lambda weight, gain, _, p=p: weight * gain**p) for p in 1 - curvature * TILTS)  # type: ignore[misc]
    if least >= 1:
        raise no_solution(
            "consumption tends to 0. RIC fails, and income grows too slowly to make up for it: the future's marginal "
            f"utility outweighs the present's by a factor of {least:.6g} a period, which must be below 1"
        )


def autarky_factor(period: Period, attitude: Attitude) -> float:
    """The growth of the certainty equivalent of the weights. Each step's own is scaled, as powers overflow."""
    usual, power = [], attitude.power or LEAST_POWER

    def moment(weight: Array, *_: Array) -> Array:
        usual.append(np.max(weight) if power > 0 else np.min(weight))
        return (weight / (usual[-1] + TINY)) ** power

    return float(moment_factor(period, moment) ** (1 / power) * np.prod(usual))


def check_finite_value(period: Period, factors: dict[str, float], attitude: Attitude) -> None:
    """Under Epstein-Zin preferences there is no policy without a value.

    Below a curvature of 1 the value is infinite if that of living on wealth is, or that of living on income. Above it,
    the value is minus infinity only if both are.
    """
    found = {"RIC": factors["RIC"], "FVAC": autarky_factor(period, attitude)}
    earns = np.any(period.outlooks[0].tail.wealth + period.outlooks[0].lowest > 0)  # type: ignore[union-attr]
    failed = [name for name, factor in found.items() if factor >= 1 and (earns or name == "RIC")]
    if failed and (attitude.curvature < 1 or len(failed) == len(found)):
        numbers = " and ".join(f"{name} fails, with a factor of {found[name]:.6g}" for name in failed)
        raise no_solution(
            f"the value is not finite. {numbers}; a factor must be below 1. {failed[-1]} is {MEANINGS[failed[-1]]}"
        )


def patience_conditions(
    period: Period, factors: dict[str, float], attitude: Attitude | None = None
) -> dict[str, Condition]:
    """All the conditions. The trend is what a normalised model's weight raises to the power 1 - curvature."""
    tail: Any = period.outlooks[0].tail
    if tail is None or not factors:
        return {}

    factor = partial(moment_factor, period)
    if attitude is None:
        patience = factor(lambda weight, gain, trend: weight * gain * trend**tail.curvature) ** (1 / tail.curvature)
        growth = factor(lambda weight, gain, trend: trend)
        found = {
            "AIC": patience,
            "GIC": patience / growth,
            "FVAC": factor(lambda weight, gain, trend: weight),
            **factors,
        }
    else:
        found = {"FVAC": autarky_factor(period, attitude), **factors}
    holds = {name: bool(each < 1 - NEGLIGIBLE) for name, each in found.items()}
    # With no income to discount, human wealth is finite whatever its factor.
    holds["FHWC"] = bool(np.all(tail.wealth < np.inf))
    return {name: Condition(found[name], holds[name], meaning) for name, meaning in MEANINGS.items() if name in found}
