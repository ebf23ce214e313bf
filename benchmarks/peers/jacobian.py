"""The Markov-income model in sequence-jacobian: backward iteration alone, with no distribution."""

import numpy as np
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_sim import hh

from benchmarks.peers.base import Parameters, Policy, Setting

NODES = 7


class MarkovIncome:
    name = "sequence-jacobian hh_sim"

    def __init__(self, parameters: Parameters, setting: Setting) -> None:
        income, _, transition = grids.markov_rouwenhorst(float(parameters["persistence"]), parameters["sd_z"], NODES)
        self.tolerance = setting.tolerance
        self.inputs = {
            "a_grid": grids.asset_grid(0, setting.top, setting.points),
            # The library scales income to a mean of 1; the model has a median of 1.
            "y": income / income[NODES // 2],
            "Pi": transition,
            "r": float(parameters["R"]) - 1,
            "beta": float(parameters["beta"]),
            "eis": 1 / float(parameters["rho"]),
        }
        hh.initialize_backward(self.inputs)

    def run(self) -> None:
        self.solved = hh.backward_steady_state(self.inputs, tol=self.tolerance)

    def policy(self, control: str, age: int | None) -> Policy:
        # The stored policy starts at m = income, above some reference states; the endogenous grid covers them all.
        solved = self.solved
        consumed = (solved["beta"] * solved["Pi"] @ solved["Va"]) ** -solved["eis"]

        def consumption(m: np.ndarray, z: float) -> np.ndarray:
            c = consumed[np.abs(np.log(solved["y"]) - z).argmin()]
            return np.minimum(m, np.interp(m, c + solved["a_grid"], c))

        return consumption
