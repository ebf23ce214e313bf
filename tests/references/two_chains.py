"""tests/models/two_chains.yaml, by direct maximisation.

("consume", age) takes m and the index of a state in STATES. `solution["lowest", age]` lists their natural limits.

Accuracy: consumption 2e-7, value 4e-9.
"""

from functools import partial

import numpy as np

from .stages import consume, crra, nothing
from .table import grid, tabulate_crra

STATES = [(job, skill) for job in (0, 1) for skill in (0.6, 1, 1.5)]
SKILL_MATRIX = np.array([[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0, 0.15, 0.85]])


def matrix(age):
    """The chances of moving between STATES on arrival at this age."""
    find, lose = 0.7 - 0.08 * age, 0.05 + 0.02 * age
    return np.kron([[1 - find, find], [lose, 1 - lose]], SKILL_MATRIX)


def solve(horizon=6, rho=2, beta=0.96, R=1.03, benefit=0.4, points=700):
    income = np.array([skill * (benefit + (1 - benefit) * job) for job, skill in STATES])

    def decide(continuations, lowest, m, i):
        return consume(partial(crra, rho=rho), continuations[i], lowest[i], m)

    def expected(decision, probs, a):
        return beta * sum(probs[j] * decision(R * a + income[j], j).value for j in np.flatnonzero(probs))

    solution, continuations, lowest = {}, [nothing] * len(STATES), np.zeros(len(STATES))
    for age in reversed(range(horizon)):
        solution["consume", age] = decision = partial(decide, continuations, lowest)
        solution["lowest", age] = lowest
        lowest = np.where(matrix(age) > 0, (lowest - income) / R, -np.inf).max(axis=1)
        continuations = [
            tabulate_crra(partial(expected, decision, probs), grid(low, 300, points, scale=0.01), rho, pole=True)
            for probs, low in zip(matrix(age), lowest, strict=True)
        ]
    return solution
