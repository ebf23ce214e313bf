"""The models with two states, in HARK and sequence-jacobian."""

import numpy as np
from HARK.ConsumptionSaving.ConsGenIncProcessModel import PersistentShockConsumerType
from HARK.ConsumptionSaving.ConsHabitModel import HabitConsumerType
from scipy.interpolate import RegularGridInterpolator
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_twoasset import hh

from benchmarks.peers.hark import Agent
from benchmarks.peers.setting import Setting
from benchmarks.sides import Parameters, Policy, Results

NO_EXITS = {"LivPrb": [1.0], "UnempPrb": 0.0, "IncUnemp": 0.0, "BoroCnstArt": 0.0, "verbose": False}

ILLIQUID_TOP = 100
INCOME_RANGE = (0.15, 14)
# Asset points that HARK needs beyond its usual grid, with persistent income.
EXTRA_ASSETS = np.linspace(0.62, 1.2, 20)
HABIT_TOP = 12.0


class TwoAsset:
    """Backward iteration alone. The other axes are illiquid assets and multipliers."""

    def __init__(self, parameters: Parameters, setting: Setting, log_incomes: np.ndarray) -> None:
        illiquid, multipliers = setting.others
        self.log_incomes, self.tolerance = log_incomes, setting.tolerance
        self.inputs = {
            "b_grid": grids.agrid(setting.top, setting.points),
            "a_grid": grids.agrid(ILLIQUID_TOP, illiquid),
            "k_grid": grids.agrid(1, multipliers)[::-1].copy(),
            "z_grid": np.exp(log_incomes),
            "e_grid": np.exp(log_incomes),
            "Pi": grids.markov_rouwenhorst(0.9, 0.6, len(log_incomes))[2],
            "beta": parameters["beta"],
            "eis": 1 / parameters["rho"],
            "rb": parameters["r_liquid"],
            "ra": parameters["r_illiquid"],
            "chi0": parameters["chi0"],
            "chi1": parameters["chi1"],
            "chi2": 2.0,
        }

    def run(self, scale: float) -> Results:
        start = self.inputs | {"beta": self.inputs["beta"] * scale}
        hh.update_with_hetinputs(start)
        hh.initialize_backward(start)
        # The package takes powers of some negative numbers on the way; any harm shows in the error.
        with np.errstate(invalid="ignore"):
            self.solved = hh.backward_steady_state(start, tol=self.tolerance)
        return {}

    def policy(self, control: str, age: int | None) -> Policy:
        solved = self.solved

        def interpolated(m: np.ndarray, n: np.ndarray, z: float) -> np.ndarray:
            table = solved["c" if control == "c" else "a"][np.abs(self.log_incomes - z).argmin()]
            states = (m - np.exp(z)) / (1 + solved["rb"]), n / (1 + solved["ra"])
            found = RegularGridInterpolator((solved["b_grid"], solved["a_grid"]), table, bounds_error=False)(states)
            return found if control == "c" else found - n

        return interpolated


class PersistentIncome(Agent):
    def __init__(self, parameters: Parameters, setting: Setting, ages: range) -> None:
        agent = PersistentShockConsumerType(
            DiscFac=float(parameters["beta"]),
            PrstIncCorr=parameters["persistence"],
            PermGroFac=[1.0],
            Rfree=[parameters["R"]],
            aXtraMax=setting.top,
            aXtraCount=setting.points,
            aXtraExtra=EXTRA_ASSETS,
            **NO_EXITS,
        )
        agent.cycles = len(ages) - 1
        agent.pLvlGrid = [np.geomspace(*INCOME_RANGE, setting.others[0])]
        agent.pLvlNextFunc = [lambda p: p ** parameters["persistence"]]
        super().__init__(agent)

    def policy(self, control: str, age: int | None) -> Policy:
        return lambda m, p: self.agent.solution[age].cFunc(m, p)


class Habit(Agent):
    def __init__(self, parameters: Parameters, setting: Setting, ages: range) -> None:
        agent = HabitConsumerType(
            cycles=len(ages),
            DiscFac=float(parameters["beta"]),
            aXtraCount=setting.points,
            aXtraMax=setting.top,
            HabitCount=setting.others[0],
            HabitMax=HABIT_TOP,
            PermShkCount=5,
            TranShkCount=5,
            **NO_EXITS,
        )
        super().__init__(agent)

    def policy(self, control: str, age: int | None) -> Policy:
        return lambda m, h, p: p * self.agent.solution[age]["cFunc"](m / p, h / p)
