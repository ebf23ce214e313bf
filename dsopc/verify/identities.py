"""What each derived member of a step's equations must equal, given the primitive ones: utility, transition, weight.

States and controls are vectors. What depends on a shock is nodes by points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dsopc.runtime.model.formulas import crra
from dsopc.runtime.numerics.arrays import Array
from dsopc.verify.differences import Estimate, derivative, exactly

# The member's name, what the generated code gives, and what it should.
Identity = tuple[str, Array, Estimate]
LIMITS = ("floor", "ceiling", "next_floor", "next_ceiling")


def two_derivatives(
    name: str, claimed: Callable[[Array], Any], of: Callable[[Array], Array], x: Array, size: Array
) -> Iterator[Identity]:
    first, second = claimed(x)
    yield name, first, derivative(of, x, size)
    yield name, second, derivative(lambda t: claimed(t)[0], x, size)


def power_form(equations: Any, argument: Array, utility: Array) -> Iterator[Identity]:
    if (power := equations.power) is not None:
        claimed = power.factor * crra(argument + power.shift, power.curvature) + power.constant
        yield "power", claimed, exactly(utility, power.constant)


def move_identities(e: Any, x: Array, size: Array) -> Iterator[Identity]:
    following = e.transition(x)
    if e.gain is not None:
        yield "gain", e.gain, derivative(e.transition, x, size)
        yield "income", e.gain * x + e.income, exactly(following, e.gain * x)
    if e.motion:
        yield from two_derivatives("motion", e.motion, e.transition, x, size)
    if e.origin:
        yield "origin", e.transition(e.origin(following)), exactly(following, size)
    if e.felicity:
        yield from two_derivatives("felicity", e.felicity, e.utility, x, size)
    if e.utility:
        yield from power_form(e, x, e.utility(x))
    if e.weighting:
        yield from two_derivatives("weighting", lambda t: e.weighting(t)[1:], lambda t: e.weighting(t)[0], x, size)


def control_slope(e: Any, x: Array, c: Array, size: Array, slope: Array) -> Iterator[Identity]:
    if e.control:
        yield (
            "control",
            e.control(x, c, slope)[1],
            derivative(lambda t: e.control(t, c + slope * (t - x), slope)[0], x, size),
        )


def egm_identities(e: Any, x: Array, c: Array, size: Array) -> Iterator[Identity]:
    a, unit = e.transition(x, c), np.abs(c)
    cost, slope = e.first_order(a, c)[0], 0.37 * unit / size
    yield "gain", e.gain, derivative(lambda t: e.transition(t, c), x, size)
    yield "tradeoff", e.tradeoff(c), derivative(lambda t: e.transition(x, t), c, unit)
    yield "origin", e.origin(a, c), exactly(x, a, c)
    yield "spent", e.transition(x, e.spent(x, a)), exactly(a, x, c)
    yield "first_order", -cost * e.tradeoff(c), derivative(lambda t: e.utility(x, t), c, unit)
    yield "first_order", e.first_order(a, c)[1], derivative(lambda t: e.first_order(a, t)[0], c, unit)
    if e.inverse:
        # Where the cost is 0 or flat, as beyond satiation, it does not determine the control.
        yield "inverse", e.inverse(a, cost), exactly(c, cost / e.first_order(a, c)[1])
    bend = -0.61 * np.abs(cost) / size
    change = e.slope(a, c, bend)
    # The steps must be small for the control too, which may move far more than the state.
    reach = np.minimum(size, unit / np.abs(change))
    yield "slope", bend, derivative(lambda t: e.first_order(t, c + change * (t - a))[0], a, reach)
    yield from two_derivatives(
        "envelope",
        lambda t: e.envelope(t, c + slope * (t - x), slope),
        lambda t: e.utility(t, c) + cost * e.transition(t, c),
        x,
        size,
    )
    if e.felicity:
        yield from two_derivatives("felicity", lambda t: e.felicity(t, c), lambda t: e.utility(t, c), x, size)
    yield from power_form(e, c, e.utility(x, c))
    yield from control_slope(e, x, c, size, slope)


def root_identities(e: Any, x: Array, c: Array, size: Array) -> Iterator[Identity]:
    unit, centre = np.abs(c), e.transition(x, c)
    utility = e.utility or (lambda x, c: 0.0)
    # Any smooth next value will do. This one is about as steep as utility, so that neither term hides the other.
    height = np.abs(derivative(lambda t: utility(x, t), c, unit).value) * unit
    height, width = np.where(height > 0, height, 1.0), size + np.abs(centre)

    def expect(terms: Array) -> Array:
        return np.atleast_2d(terms).mean(0)

    def ahead(x: Array, c: Array) -> tuple[Array, Array, Array]:
        value = -height * np.exp((centre - e.transition(x, c)) / width)
        return value, -value / width, value / width**2

    def objective(x: Array, c: Array) -> Array:
        return utility(x, c) + expect((e.weighting(x, c) if e.weighting else 1.0) * ahead(x, c)[0])

    def member(function: Any, index: int) -> Callable[[Array, Array], Array]:
        return lambda x, c: function(x, c, *ahead(x, c), expect)[index]

    def in_x(function: Callable[[Array, Array], Array]) -> Estimate:
        return derivative(lambda t: function(t, c), x, size)

    def in_c(function: Callable[[Array, Array], Array]) -> Estimate:
        return derivative(lambda t: function(x, t), c, unit)

    yield from two_derivatives("motion", lambda t: e.motion(x, t), lambda t: e.transition(x, t), c, unit)
    if e.bend:
        yield "bend", e.bend(x, c), derivative(lambda t: utility(x, t), c, unit, order=2)
    gain, q_x, q_c = member(e.condition, 0), member(e.envelope, 0), member(e.envelope, 2)
    yield "condition", gain(x, c) * (np.abs(x) if e.divided else 1.0), in_c(objective)
    yield "condition", member(e.condition, 1)(x, c), in_c(gain)
    for index, estimate in enumerate((in_x(objective), in_x(q_x), in_c(objective), in_c(q_x), in_c(q_c), in_x(gain))):
        yield "envelope", member(e.envelope, index)(x, c), estimate
    if e.tilting:
        by_x, by_c, in_gain = e.tilting(x, c, *ahead(x, c)[:2])
        yield "tilting", by_x, in_x(lambda x, c: (e.weighting(x, c) if e.weighting else 1.0) * ahead(x, c)[0])
        yield "tilting", by_c, in_c(lambda x, c: (e.weighting(x, c) if e.weighting else 1.0) * ahead(x, c)[0])
        yield "tilting", in_gain * (np.abs(x) if e.divided else 1.0), exactly(by_c)
    if e.returns:
        yield "returns", e.returns(c)[0], in_x(e.transition)
        yield "returns", e.returns(c)[1], in_c(lambda x, c: e.returns(c)[0])
        yield "income", e.returns(c)[0] * x + e.income, exactly(centre, x)
    yield from control_slope(e, x, c, size, 0.37 * unit / size)


def control_limits(e: Any, x: Array) -> tuple[Array, Array]:
    low, high = (e.lower(x) if e.lower else e.low), (e.upper(x) if e.upper else e.high)
    return -np.inf if low is None else low, np.inf if high is None else high


def fallback_identities(e: Any, main: Any, x: Array, c: Array) -> Iterator[Identity]:
    """A fallback that the solution did not use must still state the same problem as the step that it did."""
    for name in ("utility", "transition"):
        yield name, getattr(e, name)(x, c), exactly(getattr(main, name)(x, c))
    if main.control:
        yield "control", e.control(x, c, 0.0)[0], exactly(main.control(x, c, 0.0)[0])
    for name, own, other in zip(("lower", "upper"), control_limits(e, x), control_limits(main, x), strict=True):
        yield name, own, exactly(other)
    for name in LIMITS:
        if getattr(main, name) is not None:
            yield name, getattr(e, name), exactly(getattr(main, name))
