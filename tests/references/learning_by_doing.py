"""tests/models/learning_by_doing.yaml, by solving the first-order condition for c inside that for hours.

("work", age) takes b and h, and its control is the pair (c, hours).

Accuracy: with b up to 20 and h from 0.4 to 4, consumption 4e-4, hours 2e-4 absolute, value 3e-6.
"""

from functools import partial

import numpy as np

from .maximise import Optimum
from .quadrature import lognormal
from .roots import crossing
from .stages import crra
from .surface import surface
from .table import grid


def solve(horizon=5, rho=2, beta=0.96, R=1.03, chi=2, eta=2, delta=0.08, learning=0.2, sigma=0.15, points=160):
    psi, probs = lognormal(1, sigma, 5)
    assets, skills = grid(0, 60, points, scale=0.1), np.geomspace(0.1, 15, points // 2)

    def learnt(h, hours):
        return (1 - delta) * h + learning * np.sqrt(h) * hours

    # A continuation gives, at (a, H), the consumption whose marginal utility is the slope in a, the ratio of the slope
    # in H to that, and the value. In the last period there is none.
    def choose(ahead, b, h):
        def outcome(hours, b, h):
            m, H = b + h * hours, learnt(h, hours)
            if ahead is None:
                return m, 0, 0
            c = crossing(lambda c, m, H: ahead(m - c, H)[0] - c, 0, m, m, H)
            wanted, ratio, value = ahead(m - c, H)
            return c, ratio * wanted**-rho, value

        def gain(hours, b, h):
            c, slope, _ = outcome(hours, b, h)
            net_cost = np.maximum(chi * hours**eta - slope * learning * np.sqrt(h), 0)
            # In units of goods, to stay finite at c = 0, and under a root, to be nearly linear.
            return 1 - (c**rho * net_cost / h) ** (1 / eta)

        hours = crossing(gain, 0, 1, b, h, tolerance=1e-8)
        c, slope, value = outcome(hours, b, h)
        ratio = hours + c**rho * slope * (1 - delta + learning * hours / (2 * np.sqrt(h)))
        return c, hours, ratio, crra(c, rho) - chi * hours ** (1 + eta) / (1 + eta) + value

    def work(ahead, b, h):
        c, hours, _, value = choose(ahead, b, h)
        return Optimum((c, hours), value)

    solution, ahead = {("work", horizon - 1): partial(work, None)}, None
    for age in reversed(range(horizon - 1)):
        c, _, ratio, value = choose(ahead, R * assets[:, None], skills)
        c, ratio, value = surface(assets, skills, c, ratio, value)(assets[:, None, None], skills[:, None] * psi)
        in_a, in_H = beta * R * c**-rho @ probs, beta * (ratio * c**-rho * psi) @ probs
        ahead = surface(assets, skills, in_a ** (-1 / rho), in_H / in_a, beta * value @ probs)
        solution["work", age] = partial(work, ahead)
    return solution
