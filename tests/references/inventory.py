"""specs/inventory.yaml, by policy iteration, which is exact up to rounding.

`solve` returns an `Optimum` of arrays indexed by the stock: the units ordered, and the value.
"""

import numpy as np

from .maximise import Optimum

DEMAND, PROBS = np.arange(5), np.array([0.7, 0.21, 0.063, 0.0189, 0.0081])


def solve(beta=0.98, unit_cost=0.2, fixed_cost=0.8, capacity=10):
    size = capacity + 1
    profit, moves = np.full((size, size), -np.inf), np.zeros((size, size, size))
    for stock in range(size):
        for ordered in range(size - stock):
            sold = np.minimum(stock, DEMAND)
            profit[stock, ordered] = sold @ PROBS - unit_cost * ordered - fixed_cost * (ordered > 0)
            np.add.at(moves[stock, ordered], stock - sold + ordered, PROBS)

    stocks, policy = np.arange(size), np.zeros(size, int)
    while True:
        value = np.linalg.solve(np.eye(size) - beta * moves[stocks, policy], profit[stocks, policy])
        worth = profit + beta * moves @ value
        if np.all(worth.max(axis=1) < value + 1e-11):
            return Optimum(policy, value)
        policy = worth.argmax(axis=1)
