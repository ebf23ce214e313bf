"""The buffer-stock, life-cycle and portfolio models in HARK."""

from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsIndShockModelFast import IndShockConsumerTypeFast
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
from HARK.distributions import DiscreteDistribution

from benchmarks.accuracy import group_medians
from benchmarks.peers.setting import Setting
from benchmarks.sides import Parameters, Policy, Results

NODES = 7


def _consumer_type(setting: Setting) -> type:
    return IndShockConsumerTypeFast if setting.numba else IndShockConsumerType


def _common(parameters: Parameters, setting: Setting) -> dict[str, Any]:
    return {
        "CRRA": float(parameters["rho"]),
        "PermShkCount": NODES,
        "TranShkCount": NODES,
        "aXtraCount": setting.points,
        "aXtraMax": setting.top,
        "aXtraNestFac": 3,
        "quiet": True,
        "verbose": 0,
    }


class Agent:
    """A side that is solved by one HARK agent."""

    def __init__(self, agent: Any) -> None:
        self.agent, self.discount = agent, agent.DiscFac

    def run(self, scale: float) -> Results:
        self.agent.assign_parameters(DiscFac=self.discount * scale)
        self.agent.solve()
        return {}


class BufferStock(Agent):
    def __init__(self, parameters: Parameters, setting: Setting) -> None:
        agent = _consumer_type(setting)(
            **_common(parameters, setting),
            cycles=0,
            tolerance=setting.tolerance,
            CubicBool=True,
            DiscFac=float(parameters["beta"]),
            LivPrb=[1.0],
            Rfree=[float(parameters["R"])],
            PermGroFac=[float(parameters["G"])],
            PermShkStd=[float(parameters["sigma_psi"])],
            TranShkStd=[float(parameters["sigma_theta"])],
            UnempPrb=float(parameters["p_zero"]),
            IncUnemp=0.0,
            BoroCnstArt=None,
        )
        # A quiet agent skips this, but cannot finish solving without it.
        agent.check_conditions(verbose=0)
        super().__init__(agent)

    def policy(self, control: str, age: int | None) -> Policy:
        return lambda m: self.agent.solution[0].cFunc(m)


class LifeCycle(Agent):
    def __init__(self, parameters: Parameters, setting: Setting, ages: range) -> None:
        def by_age(name: str) -> np.ndarray:
            return np.broadcast_to(np.asarray(parameters[name], float), len(ages))

        self.ages = ages
        # HARK dates growth and shocks one period before they arrive, and its discount factor cannot vary with age.
        agent = self._agent_type(setting)(
            **_common(parameters, setting),
            cycles=1,
            T_cycle=len(ages) - 1,
            CubicBool=True,
            DiscFac=float(parameters["beth"]),
            LivPrb=(by_age("survival") * by_age("beta_hat"))[:-1].tolist(),
            Rfree=by_age("R")[1:].tolist(),
            PermGroFac=by_age("G")[1:].tolist(),
            PermShkStd=by_age("sigma_psi")[1:].tolist(),
            TranShkStd=by_age("sigma_theta")[1:].tolist(),
            UnempPrb=by_age("p_zero")[1:].tolist(),
            IncUnemp=[0.0] * (len(ages) - 1),
            BoroCnstArt=0.0,
        )
        super().__init__(agent)

    def _agent_type(self, setting: Setting) -> type:
        return _consumer_type(setting)

    def policy(self, control: str, age: int | None) -> Policy:
        # Beyond its grid HARK's extrapolation may overflow; any harm shows in the error.
        return np.errstate(over="ignore")(lambda m: self.agent.solution[self.ages.index(age)].cFunc(m))


class _Cohort:
    """Makes a HARK agent simulate one cohort of survivors, who meet no shock at the first age."""

    AgentCount: int
    shocks: dict[str, np.ndarray]
    t_age: np.ndarray

    def sim_death(self) -> np.ndarray:
        return np.zeros(self.AgentCount, bool)

    def get_shocks(self) -> None:
        super().get_shocks()
        self.shocks["PermShk"][self.t_age == 0] = 1.0


class Objective(LifeCycle):
    """One trial of an estimation: solve, simulate a whole life, and take median wealth by age group."""

    def __init__(self, parameters: Parameters, setting: Setting, ages: range, initial: np.ndarray, agents: int) -> None:
        """`initial` is a sample of bank balances at the first age."""
        if any(np.ravel(parameters[name])[0] for name in ("sigma_theta", "p_zero")):
            raise ValueError("the HARK simulation needs a life-cycle model with no transitory risk at the first age")
        super().__init__(parameters, setting, ages)
        balances, counts = np.unique(initial, return_counts=True)
        self.agent.assign_parameters(AgentCount=agents, T_sim=len(ages) - 1)
        self.agent.kNrmInitDstn = DiscreteDistribution(counts / counts.sum(), balances / self.agent.Rfree[-1])
        self.agent.track_vars = ["bNrm"]
        if setting.stored_shocks:
            self.agent.solve()
            self.agent.make_shock_history()
            # HARK never reads this aggregate, but warns on every run if it is missing.
            self.agent.newborn_init_history["PlvlAgg"] = 1.0

    def _agent_type(self, setting: Setting) -> type:
        return type("Cohort", (_Cohort, _consumer_type(setting)), {})

    def run(self, scale: float) -> Results:
        super().run(scale)
        self.agent.initialize_sim()
        self.agent.simulate()
        return {("medians", "b"): group_medians(self.agent.history["bNrm"], self.ages[0])}


class Portfolio(Agent):
    def __init__(self, parameters: Parameters, setting: Setting, ages: range) -> None:
        self.ages = ages
        agent = PortfolioConsumerType(
            **_common(parameters, setting) | {"PermShkCount": 1},
            cycles=len(ages) - 1,
            ShareCount=setting.others[0],
            DiscFac=float(parameters["beta"]),
            LivPrb=[1.0],
            Rfree=[float(parameters["R"])],
            RiskyAvg=float(parameters["R"] + parameters["premium"]),
            RiskyStd=float(parameters["sigma_r"]),
            RiskyCount=NODES,
            PermGroFac=[1.0],
            PermShkStd=[0.0],
            TranShkStd=[float(parameters["sigma_theta"])],
            UnempPrb=0.0,
            IncUnemp=0.0,
        )
        super().__init__(agent)

    def policy(self, control: str, age: int | None) -> Policy:
        period = self.ages.index(age)
        if control == "c":
            solution = self.agent.solution_terminal if age == self.ages[-1] else self.agent.solution[period]
            return lambda m: solution.cFuncAdj(m)
        # HARK chooses the share at the end of the period before, as a function of m rather than of savings.
        # So it has none for the first age, where the second age's stands in for a timed query.
        before = self.agent.solution[max(period - 1, 0)]
        m, c = before.cFuncAdj.x_list[1:], before.cFuncAdj.y_list[1:]
        return lambda w: np.interp(w, m - c, before.ShareFuncAdj(m))
