"""The general method beside plain NumPy grid searches with Howard sweeps."""

import argparse
from functools import partial

import numpy as np

import dsopc
from benchmarks.locations import SPECS
from benchmarks.markdown import duration, table
from benchmarks.timing import machine, round_times
from tests.references import job_search, participation

BALANCES = np.linspace(0.1, 8, 80)
GRIDS = (200, 400, 800, 1600, 2400, 3200, 4800)


def timed(name: str, setting: str, runs: list, errors: tuple[float, float], rounds: int) -> list[str]:
    ours, theirs = round_times(runs, rounds).T
    times = [duration(np.median(each)) for each in (ours, theirs)]
    return [
        name,
        times[0],
        f"{errors[0]:.0e}",
        setting,
        times[1],
        f"{errors[1]:.0e}",
        f"{np.median(theirs / ours):.2g}",
    ]


def participation_rows(rounds: int) -> list[list[str]]:
    model = dsopc.load(SPECS / "participation.yaml")

    def ours(**options: float) -> np.ndarray:
        return model.solve(**options).value("decide")(b=BALANCES, z=participation.Z[:, None])

    def theirs(points: int) -> np.ndarray:
        decide = participation.solve(points=points)
        return np.array([decide(BALANCES, index).value for index in (0, 1)])

    exact = ours(accuracy=1e-5)
    error, errors = np.abs(ours() - exact).max(), {points: np.abs(theirs(points) - exact).max() for points in GRIDS}
    equal = next((each for each in GRIDS if errors[each] <= error), GRIDS[-1])
    return [
        timed(
            "participation",
            f"{label}: {points:,} points",
            [ours, partial(theirs, points)],
            (error, errors[points]),
            rounds,
        )
        for label, points in (("as accurate", equal), ("rough", GRIDS[0]))
    ]


def job_search_row(rounds: int) -> list[str]:
    model, wages = dsopc.load(SPECS / "job_search.yaml"), job_search.WAGES

    def ours() -> np.ndarray:
        return model.solve().value("search")(wage=wages)

    def theirs() -> np.ndarray:
        value, change = np.zeros(len(wages)), np.inf
        while change > 1e-9:
            working = wages + 0.99 * value
            new = np.append(np.maximum(working[1:], 25 + 0.99 * value[0]).mean(), working[1:])
            value, change = new, np.abs(new - value).max()
        return value

    exact = job_search.solve(tolerance=1e-11).value
    errors = np.abs(ours() - exact).max(), np.abs(theirs() - exact).max()
    return timed("job_search", "value iteration to 1e-9", [ours, theirs], errors, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.general", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    header = ["model", "dsopc", "error", "grid search", "time", "error", "ratio"]
    print(table(header, [*participation_rows(rounds), job_search_row(rounds)]), f"\n\nOn {machine()}.")


if __name__ == "__main__":
    main()
