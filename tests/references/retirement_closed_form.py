"""specs/retirement.yaml with log utility and no shocks: the rule of Iskhakov, Jorgensen, Rust and Schjerning (2017).

Given a retirement date, consumption is the least of the linear rules that run out of money at each later date. The
date with the highest value wins, which is where the jumps come from. Exact up to rounding.
"""

import numpy as np

from .maximise import best_of


def consume(m, retired, age, horizon=20, beta=0.98, R=1, wage=20, effort=1):
    """The consume stage: `retired` is this period's choice, whose effort is already sunk."""
    left = horizon - age
    plans = []
    for paydays in [0] if retired or left == 1 else range(1, left):
        income = wage * (np.arange(1, left) <= paydays)
        c, value = _follow(m, income, beta, R)
        plans.append((c, value - effort * np.sum(beta ** np.arange(1, paydays))))
    return best_of(*zip(*plans, strict=True))


def _follow(m, income, beta, R):
    """First consumption and total utility along a known path of future income, without borrowing."""
    path = []
    for t in range(len(income) + 1):
        ahead = np.arange(len(income) - t + 1)
        earnings = np.cumsum(np.append(0, income[t:]) / R**ahead)
        path.append(np.min((m[..., None] + earnings) / np.cumsum(beta**ahead), axis=-1))
        if t < len(income):
            m = R * (m - path[-1]) + income[t]
    return path[0], sum(beta**t * np.log(c) for t, c in enumerate(path))
