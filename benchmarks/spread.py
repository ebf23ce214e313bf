"""How the error and the time of a default solve vary over random parameter values."""

import argparse
import itertools
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

import dsopc
from benchmarks.locations import SPECS
from benchmarks.markdown import duration, table

# The error that a default solve aims at: relative for consumption, and absolute for a share.
AIMS = {
    "buffer_stock": {"c": 2e-5},
    "life_cycle": {"c": 2e-4},
    "portfolio": {"c": 2e-4, "share": 1e-3},
    "markov_income": {"c": 2e-4},
}
STATES = np.geomspace(1e-3, 1e4, 1500)


def draw(parameters: dict[str, Any], generator: np.random.Generator) -> dict[str, float]:
    """New preferences, interest and risks. What varies with age stays."""

    def ratio(low: float, high: float) -> float:
        return float(low * (high / low) ** generator.random())

    rules: dict[str, Callable[[float], float]] = {
        "rho": lambda _: ratio(0.5, 10),
        "beta": lambda _: 1 - ratio(0.005, 0.2),
        "beth": lambda _: 1.03 - ratio(0.005, 0.2),
        "R": lambda _: ratio(0.99, 1.06),
        "persistence": lambda _: generator.uniform(0, 0.98),
    }
    for name in ("sigma_psi", "sigma_theta", "sigma_r", "sd_z", "p_zero", "premium"):
        rules[name] = lambda usual: usual * ratio(0.3, 3)
    return {name: rules[name](value) for name, value in parameters.items() if name in rules and not np.ndim(value)}


def worst_error(solution: Any, finer: Any, aims: dict[str, float]) -> float:
    """The largest at any age and state, as a multiple of the aim."""
    discrete = {"z": solution.nodes("z")[:, None]} if "sd_z" in solution.parameters else {}
    errors = []
    for age, (control, aim) in itertools.product(solution.ages or [None], aims.items()):
        found, exact = (each.policy(control, age)(STATES, **discrete) for each in (solution, finer))
        errors.append(np.max(np.abs(found - exact) / (1 if control == "share" else exact)) / aim)
    return float(np.max(errors))


def survey(name: str, draws: int, seed: int) -> list[str]:
    model, generator = dsopc.load(SPECS / f"{name}.yaml"), np.random.default_rng(seed)
    usual, errors, seconds, failures = model.solve().parameters, [], [], 0
    for _ in range(draws):
        parameters, start = draw(usual, generator), perf_counter()
        try:
            solution = model.solve(parameters, max_iterations=2000)
        except model.ModelError as error:
            if "no solution" not in str(error):
                failures += 1
                print(f"{name} at {parameters}: {error}", file=sys.stderr)
            continue
        seconds.append(perf_counter() - start)
        errors.append(worst_error(solution, model.solve(parameters, accuracy=AIMS[name]["c"] / 10), AIMS[name]))
    over = [f"{np.mean(np.array(errors) > multiple):.1%}" for multiple in (1, 2)]
    times = map(duration, np.quantile(seconds, [0.5, 0.9]))
    return [name, str(len(errors)), str(failures), f"{np.median(errors):.2f}", *over, f"{max(errors):.1f}", *times]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.spread", description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="for each model (default: 100)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    heads = ["model", "solved", "failed", "median error", "over 1", "over 2", "largest", "median time", "9th decile"]
    print(table(heads, [survey(name, args.draws, args.seed) for name in AIMS]))


if __name__ == "__main__":
    main()
