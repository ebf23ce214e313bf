"""The value of following a policy for ever: a linear fixed point, once the policy is known."""

from __future__ import annotations

from functools import reduce

import numpy as np

from dsopc.runtime.anderson import mixed_fixed_point
from dsopc.runtime.basics import Array, ModelError, filled
from dsopc.runtime.limits import recursion_limit
from dsopc.runtime.period import Period
from dsopc.runtime.tails import Level


def perpetual_values(period: Period, bounded: bool, scale: float) -> None:
    """Give every step of a period that follows itself its value. `bounded` says whether the pessimist has one."""
    steps, decisions = period.steps, period.decisions
    level = limit_level(period, bounded)
    for each in reversed(steps):
        each.successor.level = level
        level = each.level_from(level)
        each.start_values()
    table = decisions[0].table

    def improved(values: Array) -> Array:
        table.fit(values.reshape(table.knots.shape))
        for other in decisions[:0:-1]:
            other.table.fit(other.objective(other.table.knots))
        return decisions[0].objective(table.knots).ravel()

    # Integrating the marginal value gives the shape, so only a constant is left to find.
    extent = table.slope * (table.knots - table.origin)
    top = np.where(table.exponents[:, 1:] > 1.05, extent[:, -1:] / (1 - table.exponents[:, 1:]), 0.0)
    guess = np.concatenate((top - table.rises[:, ::-1].cumsum(1)[:, ::-1], top), 1)
    if not (table.exponents[:, 1] > 1.05).all():
        middle = min((table.knots[0] - table.origin[0]).searchsorted(scale), table.rises.shape[1] - 1)
        guess = np.concatenate(
            (-table.rises[:, :middle][:, ::-1].cumsum(1)[:, ::-1], 0 * top, table.rises[:, middle:].cumsum(1)), 1
        )
    guess = guess.ravel()
    unit = np.abs(guess).mean()
    if not bounded and (improved(guess + unit) - improved(guess)).min() > (1 - 1e-9) * unit:
        raise ModelError(
            "the policy exists, but the future is not discounted, so the value is not finite", ("discount",)
        )
    values, left = mixed_fixed_point(
        improved, guess, lambda v: 1 / (np.abs(v) + np.abs(extent.ravel()) + 1e-300), 1e-11, 400
    )
    if not left < 1e-6:
        raise ModelError(f"the value did not converge: its relative step is still {left:.2g}", ("horizon",))
    improved(values)
    for each in decisions:
        each.finish_values()


def limit_level(period: Period, bounded: bool) -> Level:
    steps = period.steps

    def earlier(level: Level) -> Level:
        return reduce(lambda level, step: step.level_from(level), reversed(steps), level)

    zero = np.zeros((steps[0].count, 1))
    logs, constant, settled = zero, zero, True
    if period.calibration.blueprint.normalize and earlier(Level(zero, zero)).logs.any():
        logs, factor, settled = recursion_limit(lambda logs: earlier(Level(0 * logs, logs)).logs, zero)
    if settled and bounded:
        constant, factor, settled = recursion_limit(
            lambda constant: earlier(Level(constant, logs)).constant, zero, 1e200
        )
    if not settled:
        raise ModelError(f"the policy exists, but the value is not finite: FVAC fails, with a factor of {factor:.6g}")
    return Level(filled(constant, zero.shape), logs)
