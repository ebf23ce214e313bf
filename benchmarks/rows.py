"""The rows of the benchmark: for each, our work, the peer's, and the values that both are held to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import dsopc
from benchmarks import yardsticks
from benchmarks.accuracy import Check, excess, group_medians, read_checks
from benchmarks.locations import EXPECTED, SPECS, has_life_cycle, life_cycle_spec
from benchmarks.peers import hark, jacobian
from benchmarks.peers.base import Peer, Setting

AGENTS = 10_000


@dataclass(frozen=True)
class Row:
    spec: Path
    model: Any
    peer: Callable[[Setting], Peer]
    checks: list[Check]
    yardstick: str
    # The timed work, given a generated module.
    work: Callable[[Any], Any] = lambda model: model.solve()
    # The error in what the timed work returns, on either side, where that is more than a policy.
    result_error: Callable[[Any], float] = lambda result: 0.0


def build(name: str, shared: Path) -> Row:
    if name == "life_cycle":
        return _life_cycle(shared)
    if name == "estimation":
        return _estimation(shared)
    spec = SPECS / f"{name}.yaml"
    model = dsopc.load(spec)
    parameters = model.solve().parameters
    if name == "portfolio":
        peer = partial(hark.Portfolio, parameters, ages=_ages(spec))
    else:
        peer = partial({"buffer_stock": hark.BufferStock, "markov_income": jacobian.MarkovIncome}[name], parameters)
    return Row(spec, model, peer, read_checks(EXPECTED / f"{name}.json", parameters), f"tests/expected/{name}.json")


def _ages(spec: Path) -> range:
    horizon = yaml.safe_load(spec.read_text(encoding="utf-8"))["horizon"]
    return range(horizon) if isinstance(horizon, int) else range(horizon["first"], horizon["last"] + 1)


def _life_cycle(shared: Path) -> Row:
    spec = life_cycle_spec(shared)
    model, ages = dsopc.load(spec), _ages(spec)
    parameters = model.solve().parameters
    if has_life_cycle(shared):
        checks = read_checks(shared / "reference" / "life_cycle.json", parameters)
        yardstick = "the lecture notes' calibration and its reference values"
    else:
        checks = yardsticks.dense_policies(parameters, ages)
        yardstick = "specs/life_cycle.yaml and a dense run of HARK"
    return Row(spec, model, partial(hark.LifeCycle, parameters, ages=ages), checks, yardstick)


def _estimation(shared: Path) -> Row:
    row = _life_cycle(shared)
    solution, ages = row.model.solve(), _ages(row.spec)
    parameters = solution.parameters
    trial = {name: float(parameters[name]) for name in ("rho", "beth")}

    def balances(model: Any) -> np.ndarray:
        return model.simulate(model.solve(trial), agents=AGENTS, seed=0, keep=["b"])["b"]

    initial = balances(row.model)[0]
    lecture = has_life_cycle(shared)
    medians = yardsticks.LECTURE_MEDIANS if lecture else yardsticks.dense_medians(parameters, ages, initial)
    return replace(
        row,
        peer=partial(hark.Objective, parameters, ages=ages, initial=initial, agents=AGENTS),
        work=lambda model: group_medians(balances(model), ages[0]),
        result_error=lambda found: float(excess(found, {"expected": medians, "rtol": yardsticks.MEDIAN_RTOL}).max()),
    )
