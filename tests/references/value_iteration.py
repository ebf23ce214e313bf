"""Value-function maximisation with no first-order condition, for a `fluctuation.Problem` with rho > 1.

Returns functions from m to an `Optimum`.

Accuracy: consumption 2e-8 on two_period, 8e-7 on buffer_stock, 4e-5 on life_cycle; values 2e-7. Stopping the iteration
leaves a further 3e-6 in buffer_stock's value.
"""

from functools import partial

from .fluctuation import backwards
from .stages import consume, crra, nothing
from .table import grid, tabulate_crra


def solve(problem, points=None):
    rho = problem.rho
    utility = partial(crra, rho=rho)
    if None in problem.steps:
        # With a long future, the rare zero income dominates the value only at very small savings.
        above = grid(0, 1e4, points or 450, scale=3e-5)
    else:
        above = grid(0, 1e3, points or 4000, scale=0.1)

    def step_back(successor, step):
        decide, lowest_next = successor
        value = tabulate_crra(lambda m: decide(m).value, lowest_next + above, rho, pole=True)
        natural = step.natural_limit(lowest_next)
        lowest = max(natural, step.limit)

        def expected(a):
            return step.discount * (step.g ** (1 - rho) * value(step.resources(a))) @ step.probs

        continuation = tabulate_crra(expected, lowest + above, rho, pole=natural >= step.limit)
        return partial(consume, utility, continuation, lowest), lowest

    last = (partial(consume, utility, nothing, 0), 0)
    # Rounding limits a maximiser's policy to about 1e-7, so a tighter test would never be met.
    periods = backwards(problem, last, step_back, lambda period, m: period[0](m).control, tolerance=5e-8)
    return {age: decide for age, (decide, _) in periods.items()}
