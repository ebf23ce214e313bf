"""tests/models/firm.yaml, by maximising over investment. ("invest", age) takes k and the index of z.

Accuracy: investment 6e-7 absolute, value 2e-9.
"""

from functools import partial

import numpy as np

from .maximise import maximise
from .quadrature import tauchen
from .table import spline

Z, MATRIX = tauchen(0.7, 0.2, 3, 1.5)


def solve(horizon=8, beta=0.95, A=0.4, alpha=0.6, delta=0.1, phi=3, scrap=0.8, points=600):
    knots = np.geomspace(1e-3, 1e3, points)

    def invest(continuations, k, j):
        def objective(i):
            return A * np.exp(Z[j]) * k**alpha - i - phi / 2 * i**2 / k + continuations[j]((1 - delta) * k + i)

        return maximise(objective, -(1 - delta) * k, 20 * k)

    solution, continuations = {}, [lambda k: scrap * k] * len(Z)
    for age in reversed(range(horizon)):
        solution["invest", age] = partial(invest, continuations)
        values = [invest(continuations, knots, j).value for j in range(len(Z))]
        continuations = [spline(knots, row) for row in beta * MATRIX @ values]
    return solution
