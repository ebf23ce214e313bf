"""`epstein_zin` beside the same file without its `risk`: a solve, and a query of every age's policies."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import dsopc
from benchmarks.locations import SPECS
from benchmarks.markdown import duration, table
from benchmarks.ours import Ours
from benchmarks.release import QUERIES
from benchmarks.sides import whole_job
from benchmarks.timing import machine, round_times

ROUNDS = 15


def main() -> None:
    spec = SPECS / "epstein_zin.yaml"
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "plain.yaml")).write_text(f"extends: {spec.as_posix()}\nrisk: null\n", encoding="utf-8")
        sides = Ours(dsopc.load(spec)), Ours(dsopc.load(plain))
    jobs = [partial(whole_job, side, QUERIES["portfolio"], side.ages or [None]) for side in sides]
    tilted, usual = round_times(jobs, ROUNDS).T
    row = [duration(np.median(tilted)), duration(np.median(usual)), f"{np.median(tilted / usual):.2f}"]
    print(table(["with `risk`", "without", "ratio of times"], [row]), f"\n\nOn {machine()}.")


if __name__ == "__main__":
    main()
