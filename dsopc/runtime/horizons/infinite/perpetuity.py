"""A period that follows itself for ever. Once the policy is known, its value is a linear fixed point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from dsopc.runtime.grids.decision import Decided
from dsopc.runtime.grids.value_table import ValueKnots, ValueTable
from dsopc.runtime.horizons.horizon import Horizon
from dsopc.runtime.horizons.infinite.ring import followed_by
from dsopc.runtime.horizons.infinite.starts import has_pessimist
from dsopc.runtime.horizons.period import SolvedPeriod
from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.numerics.anderson import mixed_fixed_point
from dsopc.runtime.numerics.arrays import Array, filled
from dsopc.runtime.numerics.lazy import changed, lazy
from dsopc.runtime.numerics.recursions import RecursionLimit, recursion_limit
from dsopc.runtime.numerics.tolerances import NEGLIGIBLE, OVERFLOW, TINY
from dsopc.runtime.steps.contract import Outlook, Valuation
from dsopc.runtime.steps.kinks import Kinks
from dsopc.runtime.steps.tails import Level

# The relative step of the value that is aimed at, in at most so many sweeps; and the largest that is accepted.
VALUE_AIM, MOST_VALUE_SWEEPS, VALUE_ACCEPTED = 1e-11, 400, 1e-6
# A marginal value that falls faster than this power of wealth has an integral that converges.
INTEGRABLE = 1.05


@dataclass(frozen=True, eq=False)
class Forever:
    """The `Value` of next period, where that is this one again."""

    horizon: Horizon
    solved: tuple[Any, ...]
    concave: bool
    rough: bool

    @lazy
    def ring(self) -> tuple[Any, ...]:
        values = [
            changed(value, own_table=partial(self.table, index)) if isinstance(value, Decided) else value
            for index, value in enumerate(self.solved)
        ]
        return followed_by(values, self)

    @lazy
    def fixed_point(self) -> tuple[dict[int, ValueTable], Level]:
        return perpetual_values(self.ring, self.horizon)

    def table(self, index: int) -> ValueTable:
        return self.fixed_point[0][index]

    @property
    def outlook(self) -> Outlook:
        return self.horizon.following

    def marginal(self, *states: Array, rows: Array | None = None) -> tuple[Array, ...]:
        return self.ring[0].marginal(*states, rows=rows)

    def kinks(self) -> Kinks | None:
        return self.ring[0].kinks()

    def polyline(self) -> None:
        return None

    @lazy
    def valuation(self) -> Valuation:
        return Valuation(lambda *states, rows=None: self.ring[0].valuation.at(*states, rows=rows), self.fixed_point[1])


def for_ever(horizon: Horizon, period: SolvedPeriod) -> SolvedPeriod:
    return SolvedPeriod(period.period, Forever(horizon, period.values, period.first.concave, period.first.rough).ring)


def perpetual_values(ring: Sequence[Any], horizon: Horizon) -> tuple[dict[int, ValueTable], Level]:
    """Each decision's table, by its place, and the period's level. The unknowns are the first one's values."""
    bounded, levels = has_pessimist(horizon.following), [limit_level(ring, horizon)]
    for value in reversed(ring):
        levels.insert(0, value.level(levels[0]))
    first = next(index for index, value in enumerate(ring) if isinstance(value, Decided))
    knots, tables = ring[first].value_knots, {}

    def back(valuation: Valuation, places: range) -> Valuation:
        for index in reversed(places):
            value, level = ring[index], levels[index]
            if isinstance(value, Decided):
                tables[index] = value.value_table(valuation)
            valuation = Valuation(tables.get(index) or value.bellman(valuation, level), level)
        return valuation

    def improved(values: Array) -> Array:
        tables[first] = ValueTable(knots, values.reshape(knots.states.shape))
        start = back(Valuation(tables[first], levels[first]), range(first))
        return ring[first].worth(knots.states, None, back(start, range(first + 1, len(ring)))).ravel()

    guess, extent = (
        integrated(knots, horizon.scale).ravel(),
        np.abs(knots.slope * (knots.states - knots.origin)).ravel(),
    )
    unit = np.abs(guess).mean()
    if (attitude := horizon.attitude) is not None and attitude.curvature != 1:
        guess = signed_guess(guess, knots, horizon.scale, attitude.curvature)
    elif not bounded and (improved(guess + unit) - improved(guess)).min() > (1 - NEGLIGIBLE) * unit:
        message = "the policy exists, but the future is not discounted, so the value is not finite"
        raise ModelError(message, ("discount",))
    values, left = mixed_fixed_point(
        improved, guess, lambda v: 1 / (np.abs(v) + extent + TINY), VALUE_AIM, MOST_VALUE_SWEEPS
    )
    if not left < VALUE_ACCEPTED:
        raise ModelError(f"the value did not converge: its relative step is still {left:.2g}", ("horizon",))
    improved(values)
    return tables, levels[-1]


def integrated(knots: ValueKnots, scale: float) -> Array:
    """The integral of the marginal value, which has the value's shape: from infinity if it can be."""
    rises, exponent = knots.rises, knots.exponents[:, 1:]
    if (exponent > INTEGRABLE).all():
        top = knots.slope[:, -1:] * (knots.states[:, -1:] - knots.origin) / (1 - exponent)
        return np.concatenate((top - rises[:, ::-1].cumsum(1)[:, ::-1], top), 1)
    middle = min((knots.states[0] - knots.origin[0]).searchsorted(scale), rises.shape[1] - 1)
    below = -rises[:, :middle][:, ::-1].cumsum(1)[:, ::-1]
    return np.concatenate((below, np.zeros(exponent.shape), rises[:, middle:].cumsum(1)), 1)


def signed_guess(guess: Array, knots: ValueKnots, scale: float, curvature: float) -> Array:
    """Moved to the sign and about the size that a power of this curvature has, as a certainty equivalent needs."""
    values, distances = guess.reshape(knots.states.shape), knots.states - knots.origin
    end = 0 if curvature < 1 else -1
    size = knots.slope[:, end] * (np.abs(distances[:, end]) + scale * (curvature > 1)) / (1 - curvature)
    return (values - values[:, end, None] + size[:, None]).ravel()


def limit_level(ring: Sequence[Any], horizon: Horizon) -> Level:
    def earlier_logs(logs: Array) -> Array:
        return reduce(lambda logs, value: value.step.logs(logs), reversed(ring), logs)

    def earlier_constant(constant: Array) -> Array:
        return reduce(lambda level, value: value.level(level), reversed(ring), Level(constant, logs.value)).constant

    zero = np.zeros(horizon.following.lowest.shape)
    logs = RecursionLimit(zero, 0.0, True)
    if horizon.calibration.blueprint.normalize and earlier_logs(zero).any():
        logs = recursion_limit(earlier_logs, zero)
    constant = logs._replace(value=zero)
    if logs.settled and has_pessimist(horizon.following):
        constant = recursion_limit(earlier_constant, zero, OVERFLOW)
    if not constant.settled:
        raise ModelError(
            f"the policy exists, but the value is not finite: FVAC fails, with a factor of {constant.factor:.6g}"
        )
    return Level(filled(constant.value, zero.shape), logs.value)
