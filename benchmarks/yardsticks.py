"""Reference values that no file holds, from dense runs of the peers."""

import numpy as np

from benchmarks.accuracy import Check
from benchmarks.peers.hark import LifeCycle, Objective
from benchmarks.peers.jacobian import SteadyState
from benchmarks.peers.setting import Setting
from benchmarks.sides import Parameters

# On the lecture notes' calibration this setting is within 3% of the tolerance at every state.
DENSE = Setting(3000, 1e5)
AGES = (25, 45, 63, 64, 65, 80, 89)
STATES = [0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 3, 5, 10, 20, 50, 100, 1000, 10_000]
POLICY_RTOL = 2e-4

# Median wealth by age group on the lecture notes' calibration, from 200,000 agents.
LECTURE_MEDIANS = [0.911, 1.321, 1.573, 1.794, 2.097, 2.616, 3.168]
# About three times the largest sampling error seen with 10,000 agents.
MEDIAN_RTOL = 0.01

# Doubling these points moves the mean by under 1% of its tolerance, which is that of tests/expected/aiyagari.json.
DENSE_POPULATION = Setting(10_000, 300, tolerance=1e-9, forward_tolerance=1e-13)
MEAN_RTOL = 1e-3


def dense_policies(parameters: Parameters, ages: range) -> list[Check]:
    peer = LifeCycle(parameters, DENSE, ages)
    peer.run(1.0)
    check = {"kind": "policy", "name": "c", "at": {"m": STATES}, "rtol": POLICY_RTOL}
    return [check | {"age": age, "expected": peer.policy("c", age)(m=np.array(STATES))} for age in AGES]


def dense_medians(parameters: Parameters, ages: range, initial: np.ndarray) -> np.ndarray:
    return Objective(parameters, Setting(600, 150), ages, initial, agents=200_000).run(1.0)["medians", "b"]


def dense_mean(parameters: Parameters) -> Check:
    mean = SteadyState(parameters, DENSE_POPULATION).run(1.0)["stationary.mean", "a"]
    return {"kind": "stationary.mean", "name": "a", "expected": mean, "rtol": MEAN_RTOL}
