"""The peers' solvers of models with two states. Each gives a function that solves, for the first age's c."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

Policy = Callable[..., Any]
NO_EXITS = {"LivPrb": [1.0], "UnempPrb": 0.0, "IncUnemp": 0.0, "BoroCnstArt": 0.0, "verbose": False}


def two_asset(solution: Any) -> Callable[[], Policy]:
    from sequence_jacobian import grids
    from sequence_jacobian.hetblocks.hh_twoasset import hh

    own, logs = solution.parameters, solution.nodes("z")
    chain = grids.markov_rouwenhorst(0.9, 0.6, 3)[2]
    inputs = {
        "b_grid": grids.agrid(30, 100),
        "a_grid": grids.agrid(100, 400),
        "k_grid": grids.agrid(1, 100)[::-1].copy(),
    }
    inputs |= {"z_grid": np.exp(logs), "e_grid": np.exp(logs), "Pi": chain, "beta": own["beta"], "eis": 1 / own["rho"]}
    inputs |= {"rb": own["r_liquid"], "ra": own["r_illiquid"], "chi0": own["chi0"], "chi1": own["chi1"], "chi2": 2.0}

    def solve() -> Policy:
        start = dict(inputs)
        hh.update_with_hetinputs(start)
        hh.initialize_backward(start)
        table = hh.backward_steady_state(start, tol=1e-4)["c"]

        def policy(m: Any, n: Any, z: float) -> Any:
            row, axes = table[np.abs(logs - z).argmin()], (inputs["b_grid"], inputs["a_grid"])
            states = (m - np.exp(z)) / (1 + own["r_liquid"]), n / (1 + own["r_illiquid"])
            return RegularGridInterpolator(axes, row, bounds_error=False)(states)

        return policy

    return solve


def persistent_income(solution: Any) -> Callable[[], Policy]:
    from HARK.ConsumptionSaving.ConsGenIncProcessModel import PersistentShockConsumerType

    agent = PersistentShockConsumerType(
        PrstIncCorr=solution.parameters["persistence"],
        PermGroFac=[1.0],
        Rfree=[solution.parameters["R"]],
        aXtraMax=40,
        aXtraCount=48,
        aXtraExtra=np.linspace(0.62, 1.2, 20),
        **NO_EXITS,
    )
    agent.cycles = len(solution.ages) - 1
    agent.pLvlGrid = [np.geomspace(0.15, 14, 40)]
    agent.pLvlNextFunc = [lambda p: p ** solution.parameters["persistence"]]

    def solve() -> Policy:
        agent.solve()
        return lambda m, p: agent.solution[0].cFunc(m, p)

    return solve


def habit(solution: Any) -> Callable[[], Policy]:
    from HARK.ConsumptionSaving.ConsHabitModel import HabitConsumerType

    sizes = {"aXtraCount": 100, "HabitCount": 60, "HabitMax": 12.0, "PermShkCount": 5, "TranShkCount": 5}
    agent = HabitConsumerType(cycles=len(solution.ages), **sizes, **NO_EXITS)

    def solve() -> Policy:
        agent.solve()
        return lambda m, h, p: p * agent.solution[0]["cFunc"](m / p, h / p)

    return solve


PEERS = {
    "two_asset": ("sequence-jacobian hh_twoasset", two_asset),
    "persistent_income": ("HARK PersistentShockConsumerType", persistent_income),
    "habit": ("HARK HabitConsumerType", habit),
}
