"""Time this checkout beside an earlier commit: a solve with a query of every age, or a stationary distribution."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

import dsopc
from benchmarks.locations import ROOT, SPECS, add_shared_option, life_cycle_spec
from benchmarks.markdown import duration, table
from benchmarks.ours import Ours, median_wealth, stationary_mean
from benchmarks.sides import Queries
from benchmarks.timing import Run, fresh_scale, machine, round_times, staged_times
from dsopc.loading import module_from_source

# For each row, where each control is asked for.
QUERIES: dict[str, Queries] = {
    "buffer_stock": {"c": {"m": 2}},
    "life_cycle": {"c": {"m": 2}},
    "portfolio": {"c": {"m": 2}, "share": {"w": 2}},
    "markov_income": {"c": {"m": 2, "z": 0}},
    "estimation": {},
    "labor": {"c": {"m": 2}, "share": {"w": 2}, "hours": {"b": 2, "wage": 2}},
    "career": {"c": {"m": 2, "retired": 0, "wage": 0.8}, "share": {"w": 2, "retired": 0, "wage": 0.8}},
    "retirement": {"c": {"m": 20, "retired": 0}},
    "safety_net": {"c": {"m": 2}},
}
# Rows that time the stationary distribution alone, and their models.
DISTRIBUTIONS = {f"{name}_distribution": name for name in ("buffer_stock", "risky_return")}
ROWS = [*QUERIES, *DISTRIBUTIONS]


def solve_and_ask(side: Ours, queries: Queries) -> None:
    side.run(fresh_scale())
    solution = side.solution
    for age in solution.ages or [None]:
        for control, point in queries.items():
            if solution.controls[control] in solution.stages(age):
                solution.policy(control, age)(**point)


def fresh_distribution(side: Ours) -> Run:
    side.run(fresh_scale())
    return partial(stationary_mean, side.model, side.solution)


def row_times(row: str, models: Sequence[ModuleType], rounds: int) -> np.ndarray:
    if row in DISTRIBUTIONS:
        return staged_times([partial(fresh_distribution, Ours(model)) for model in models], rounds)
    sequel = median_wealth if row == "estimation" else None
    return round_times([partial(solve_and_ask, Ours(model, sequel), QUERIES[row]) for model in models], rounds)


def compiled_by(checkout: Path, spec: Path) -> ModuleType:
    output = Path(tempfile.mkdtemp(dir=checkout))
    command = [sys.executable, "-m", "dsopc", "compile", spec, "-o", output]
    subprocess.run(
        command, cwd=checkout, env=os.environ | {"PYTHONPATH": str(checkout)}, check=True, capture_output=True
    )
    (module,) = output.iterdir()
    return module_from_source(module.stem, module.read_text(encoding="utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS, metavar="NAME", help="any of %(choices)s")
    parser.add_argument("--rounds", type=int, default=15)
    add_shared_option(parser)
    args, lines = parser.parse_args(), []
    archive = subprocess.run(["git", "archive", args.commit, "dsopc"], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for row in args.rows:
            name = DISTRIBUTIONS.get(row, row)
            spec = life_cycle_spec(args.shared) if name in ("life_cycle", "estimation") else SPECS / f"{name}.yaml"
            models = compiled_by(Path(folder), spec.resolve()), dsopc.load(spec)
            before, now = row_times(row, models, args.rounds).T
            lines.append([row, duration(np.median(before)), duration(np.median(now)), f"{np.median(before / now):.2f}"])
    note = f"CPU time at fresh parameters; a gain is the old time over the new. On {machine()}."
    print(table(["row", args.commit, "now", "gain"], lines), note, sep="\n\n")


if __name__ == "__main__":
    main()
