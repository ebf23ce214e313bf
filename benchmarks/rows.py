"""The rows of the benchmark: for each, our side, the peer's, and the values that both are held to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import dsopc
from benchmarks import yardsticks
from benchmarks.accuracy import Check, compared, read_checks, within_reach
from benchmarks.locations import EXPECTED, PEER_MODELS, SPECS, has_life_cycle, life_cycle_spec
from benchmarks.ours import AGENTS, Ours, balances, mean_and_jacobians, median_wealth, stationary_mean
from benchmarks.peers import hark, jacobian, joint
from benchmarks.peers.setting import Setting
from benchmarks.retirement_reference import worker_checks
from benchmarks.sides import Queries, Side, whole_job


@dataclass(frozen=True)
class Row:
    """Both sides are held to `checks`. Only we are held to `all_checks`, which has every state and kind."""

    ours: Ours
    peer: Callable[[Setting], Side]
    checks: list[Check]
    all_checks: list[Check]
    queries: Queries
    yardstick: str

    def job(self, side: Side) -> None:
        whole_job(side, self.queries, self.ours.ages or [None])


def build(name: str, shared: Path) -> Row:
    if name in ("life_cycle", "estimation"):
        return _life_cycle(shared) if name == "life_cycle" else _estimation(shared)
    if name in ("markov_stationary", "markov_jacobians"):
        return _stationary() if name == "markov_stationary" else _jacobians()
    return _retirement() if name == "dcegm_retirement" else _example(name)


def _row(
    ours: Ours,
    peer: Callable[[Setting], Side],
    all_checks: list[Check],
    yardstick: str,
    covered: Callable[[Mapping[str, np.ndarray]], np.ndarray] = within_reach,
) -> Row:
    checks = compared(all_checks, covered)
    # Each control is asked for at the states of one of its checks.
    return Row(ours, peer, checks, all_checks, {check["name"]: check["at"] for check in checks}, yardstick)


def _example(name: str) -> Row:
    ours = Ours(dsopc.load(SPECS / f"{name}.yaml"))
    parameters, yardstick = ours.parameters, f"tests/expected/{name}.json"
    checks = read_checks(EXPECTED / f"{name}.json", parameters)
    if name == "two_asset":
        peer = partial(joint.TwoAsset, parameters, log_incomes=ours.solution.nodes("z"))
        # The peer's tables start where the liquid balance is nothing but income.
        return _row(ours, peer, checks, yardstick, lambda states: states["m"] >= np.exp(states["z"]))
    peers = {
        "buffer_stock": hark.BufferStock,
        "markov_income": jacobian.MarkovIncome,
        "portfolio": partial(hark.Portfolio, ages=ours.ages),
        "persistent_income": partial(joint.PersistentIncome, ages=ours.ages),
        "habit": partial(joint.Habit, ages=ours.ages),
    }
    return _row(ours, partial(peers[name], parameters), checks, yardstick)


def _stationary() -> Row:
    row = _example("markov_income")
    return replace(
        row,
        ours=Ours(row.ours.model, stationary_mean),
        peer=partial(jacobian.SteadyState, row.ours.parameters),
        checks=[*row.checks, yardsticks.dense_mean(row.ours.parameters)],
        yardstick=f"{row.yardstick} and the mean of a dense run of the peer",
    )


def _jacobians() -> Row:
    row = _stationary()
    dynamics = read_checks(EXPECTED / "dynamics.json", row.ours.parameters)
    return replace(
        row,
        ours=Ours(row.ours.model, mean_and_jacobians),
        peer=partial(jacobian.Jacobians, row.ours.parameters),
        checks=[*row.checks, *(check for check in dynamics if check["kind"] == "jacobian")],
        yardstick=f"tests/expected/dynamics.json, {row.yardstick}",
    )


def _retirement() -> Row:
    # No other row should wait for JAX to be imported.
    from benchmarks.peers.retirement import Retirement

    spec = PEER_MODELS / "dcegm_retirement.yaml"
    ours = Ours(dsopc.load(spec))
    checks = read_checks(spec.with_suffix(".json"), ours.parameters) + worker_checks(ours.parameters, ours.ages)
    return _row(ours, Retirement, checks, "tests/peers/dcegm_retirement.json and an independent dense solver")


def _life_cycle(shared: Path) -> Row:
    ours = Ours(dsopc.load(life_cycle_spec(shared)))
    if has_life_cycle(shared):
        checks = read_checks(shared / "reference" / "life_cycle.json", ours.parameters)
        yardstick = "the lecture notes' calibration and its reference values"
    else:
        checks = yardsticks.dense_policies(ours.parameters, ours.ages)
        yardstick = "specs/life_cycle.yaml and a dense run of HARK"
    return _row(ours, partial(hark.LifeCycle, ours.parameters, ages=ours.ages), checks, yardstick)


def _estimation(shared: Path) -> Row:
    row = _life_cycle(shared)
    model, parameters, ages = row.ours.model, row.ours.parameters, row.ours.ages
    initial = balances(model, row.ours.solution)[0]
    lecture = has_life_cycle(shared)
    medians = yardsticks.LECTURE_MEDIANS if lecture else yardsticks.dense_medians(parameters, ages, initial)
    return replace(
        row,
        ours=Ours(model, median_wealth),
        peer=partial(hark.Objective, parameters, ages=ages, initial=initial, agents=AGENTS),
        checks=[*row.checks, {"kind": "medians", "name": "b", "expected": medians, "rtol": yardsticks.MEDIAN_RTOL}],
        # The simulation already asks every age.
        queries={},
    )
