"""The certainty equivalent f^-1(E[f(x)]), from the language's definition. It shares nothing with the solver."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from dsopc.runtime.numerics.arrays import Array

# From values and probabilities, with the nodes along the last axis.
Judge = Callable[[Array, Array], Array]


def exponential(rate: float) -> Judge:
    """f(x) = exp(rate x). The mean is taken out first, which keeps the digits at a small rate."""

    def judge(x: Array, chances: Array) -> Array:
        mean = (np.where(chances > 0, x, 0.0) * chances).sum(-1)
        gaps = np.where(chances > 0, x - mean[..., None], 0.0)
        return mean + logsumexp(rate * gaps, -1, chances + 0 * x) / rate if rate else mean

    return judge


def epstein_zin(aversion: float, curvature: float) -> Judge:
    in_logs = exponential((1 - aversion) / (1 - curvature))

    def judge(x: Array, chances: Array) -> Array:
        return np.exp(in_logs(np.log(np.maximum((1 - curvature) * x, np.finfo(float).tiny)), chances)) / (1 - curvature)

    return judge
