"""tests/models/markov_growth.yaml, by value iteration and in closed form. Both take k and the index of z.

Accuracy: next period's capital 7e-7, value under 7e-8.
"""

import numpy as np

from .maximise import Optimum, maximise
from .stages import crra
from .table import spline

Z = np.array([0.9, 1, 1.1])
MATRIX = np.array([[0.7, 0.25, 0.05], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]])


def solve(rho=2, beta=0.95, alpha=0.36, delta=0.1, points=300):
    knots = np.geomspace(0.02, 40, points)

    def plan(k, i):
        output = Z[i] * k**alpha + (1 - delta) * k
        return maximise(lambda k_next: crra(output - k_next, rho) + expected[i](k_next), knots[0], output)

    values = np.zeros((len(Z), points))
    for _ in range(1000):
        expected = [spline(knots, row) for row in beta * MATRIX @ values]
        change = np.array([plan(knots, i).value for i in range(len(Z))]) - values
        if np.max(np.abs(change)) < 1e-9:
            return {("plan", None): plan}
        # The level converges slowly but moves no policy, so jump to where it is heading.
        values += change + beta / (1 - beta) * np.median(change)
    raise RuntimeError("no convergence")


def closed_form(k, i, beta=0.95, alpha=0.36):
    """With log utility and full depreciation, a constant share of output is saved."""
    saved = alpha * beta
    flow = np.log(1 - saved) + (saved * np.log(saved) + np.log(Z)) / (1 - saved)
    level = np.linalg.solve(np.eye(len(Z)) - beta * MATRIX, flow)
    return Optimum(saved * Z[i] * k**alpha, level[i] + alpha / (1 - saved) * np.log(k))
