"""The perfect-foresight recursions under Epstein-Zin preferences, where f has the power a = (1 - aversion) / (1 - g).

With t = weight K' gain^(1-g) at each node, the value at large wealth gives

    K = E[t^a]^(1/a)        h = E[t^a (income + h') / gain] / E[t^a]

The inverse of a value is concave, so the optimist's rule is a bound. The pessimist's is one if g is at least 1.
"""

from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.model.risk import Attitude, exponential_mean
from dsopc.runtime.model.setting import Setting
from dsopc.runtime.numerics.arrays import Array, anywhere, everywhere, lone
from dsopc.runtime.numerics.tolerances import HUGE, SAME, TINY
from dsopc.runtime.steps.nodes import at_nodes
from dsopc.runtime.steps.tails import Tail


def keeps_tails(step: Any) -> bool:
    """Whether a step's value is still homogeneous at large wealth. A constant in utility would come to swamp it."""
    step = getattr(step, "twin", None) or getattr(step, "move", step)
    if not hasattr(step, "setting") or (attitude := step.setting.attitudes.drawing) is None:
        return True
    power = step.equations.power
    if attitude.curvature == 1 or power is None:
        return attitude.curvature != 1 and step.equations.utility is None
    return bool(np.all((power.constant == 0) & (np.abs(power.curvature - attitude.curvature) < SAME)))


def has_lower_bound(setting: Setting) -> bool:
    return setting.attitudes.drawing is None or setting.attitudes.drawing.curvature > 1


def tilted_shares(attitude: Attitude, terms: Array, probability: Array) -> tuple[Array, Array]:
    """The power mean of terms over the nodes, and each node's share in it."""
    logs = np.log(np.minimum(np.maximum(terms, TINY), HUGE))
    mean = exponential_mean(attitude.power, logs, probability, 1)
    return np.exp(mean), np.where(probability > 0, probability * np.exp(attitude.power * (logs - mean)), 0.0)


class TiltedRecursion(NamedTuple):
    """Arrays are rows by nodes by 1."""

    attitude: Attitude
    probability: Array
    weight: Array
    gain: Array
    income: Array
    next_row: Array
    worst: Array  # the nodes that attain the lowest state
    pole_gain: Array

    def __call__(self, ahead: Tail) -> Tail | None:
        attitude, exponent = self.attitude, 1 - self.attitude.curvature
        level, wealth, pole = (at_nodes(each, self.next_row) for each in ahead[1:4])
        endless = not everywhere(level < np.inf)
        terms = self.weight * self.gain**exponent * (1.0 if endless else level)
        total, shares = tilted_shares(attitude, terms, self.probability)
        wealth = np.where(shares > 0, shares * (self.income + wealth) / self.gain, 0.0).sum(1)
        total = np.where(total > 2 * TINY, total, 0.0)[:, 0] * (np.inf if endless else 1.0)
        ruinous = self.worst & (pole > 0) & (self.probability > 0)
        if not anywhere(ruinous):
            return Tail(ahead.curvature, lone(total), lone(wealth), np.float64(0))
        # Beside a pole the other nodes count for nothing, but only if risk is disliked enough.
        if attitude.aversion <= 1 and not everywhere(
            ruinous | (self.probability == 0) | ~ruinous.any(1, keepdims=True)
        ):
            return None
        terms = np.where(ruinous, self.weight * self.pole_gain**exponent * pole, HUGE if exponent > 0 else 0.0)
        pole = np.where(ruinous.any(1), tilted_shares(attitude, terms, self.probability)[0][:, 0], 0.0)
        return Tail(ahead.curvature, lone(total), lone(wealth), lone(pole))
