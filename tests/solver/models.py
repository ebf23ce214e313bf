"""Models that several test files use. Sharing their text shares their compilation."""

from tests.support import variant

# Two periods with income y, whose parameters also reach the cases without risk or without income.
TWO_PERIOD = variant(
    "two_period",
    {
        "parameters.y": 1,
        "parameters.credit": 100,
        "stages.income.transitions.m": "R * k + y * theta",
        "stages.consume.constraints": ["a >= -credit"],
    },
)
TWELVE_PERIODS = variant("two_period", horizon=12)
SHORT_LABOR = variant("labor", horizon=3)
SHORT_PORTFOLIO = variant("portfolio", horizon=4)
SHORT_RETIREMENT = variant("retirement", horizon=4)
SHORT_MARKOV = variant("markov_income", horizon=4)
SHORT_LEVELS = variant("buffer_stock_levels", horizon=4)
SHORT_LIFE_CYCLE = variant("life_cycle_portfolio", horizon={"first": 72, "last": 77})

CAKE = """
horizon: 6
parameters: {rho: 2, beta: 0.9}
stages:
  eat:
    states: [w]
    controls: [c]
    utility: crra(c, rho)
    transitions: {w: w - c}
order: [eat]
discount: beta
"""

# The traditional form of liquidity_constrained: the control and the shock in one stage.
ONE_STAGE = """
horizon: infinite
parameters: {rho: 2, beta: 0.96, R: 1.02, sigma: 0.3}
stages:
  live:
    states: [m]
    controls: [c]
    shocks:
      theta: lognormal(mean=1, sigma=sigma, nodes=7)
    utility: crra(c, rho)
    transitions:
      m: R * (m - c) + theta
    constraints: [c <= m]
order: [live]
discount: beta
"""
