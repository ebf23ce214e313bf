"""The Markov-income model in sequence-jacobian."""

from typing import Any

import numpy as np
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_sim import hh

from benchmarks.peers.setting import Setting
from benchmarks.sides import JACOBIAN_PERIODS, Parameters, Policy, Results

NODES = 7


class MarkovIncome:
    """Backward iteration alone, with no distribution."""

    def __init__(self, parameters: Parameters, setting: Setting) -> None:
        income, _, transition = grids.markov_rouwenhorst(float(parameters["persistence"]), parameters["sd_z"], NODES)
        self.setting = setting
        self.inputs = {
            "a_grid": grids.asset_grid(0, setting.top, setting.points),
            # The library scales income to a mean of 1; the model has a median of 1.
            "y": income / income[NODES // 2],
            "Pi": transition,
            "r": float(parameters["R"]) - 1,
            "beta": float(parameters["beta"]),
            "eis": 1 / float(parameters["rho"]),
        }

    def _calibration(self, scale: float) -> dict[str, Any]:
        return self.inputs | {"beta": self.inputs["beta"] * scale}

    def run(self, scale: float) -> Results:
        start = self._calibration(scale)
        hh.initialize_backward(start)
        self.solved = hh.backward_steady_state(start, tol=self.setting.tolerance)
        return {}

    def policy(self, control: str, age: int | None) -> Policy:
        # The stored policy starts at m = income, above some reference states; the endogenous grid covers them all.
        solved = self.solved

        def consumption(m: np.ndarray, z: float) -> np.ndarray:
            chances = solved["Pi"][np.abs(np.log(solved["y"]) - z).argmin()]
            c = (solved["beta"] * chances @ solved["Va"]) ** -solved["eis"]
            return np.minimum(m, np.interp(m, c + solved["a_grid"], c))

        return consumption


class SteadyState(MarkovIncome):
    def run(self, scale: float) -> Results:
        self.steady = hh.steady_state(
            self._calibration(scale), backward_tol=self.setting.tolerance, forward_tol=self.setting.forward_tolerance
        )
        self.solved = self.steady.toplevel | self.steady.internals[hh.name]
        return {("stationary.mean", "a"): self.steady["A"]}


class Jacobians(SteadyState):
    def run(self, scale: float) -> Results:
        results = dict(super().run(scale))
        matrices = hh.jacobian(self.steady, ["r", "beta"], ["C", "A"], T=JACOBIAN_PERIODS)
        for output in ("C", "A"):
            results["jacobian", output.lower()] = {"R": matrices[output]["r"], "beta": matrices[output]["beta"]}
        return results
