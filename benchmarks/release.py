"""Time this checkout beside an earlier commit: a solve, and a query of every age's policy."""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import dsopc
from benchmarks.accuracy import group_medians
from benchmarks.locations import ROOT, SPECS, add_shared_option, life_cycle_spec
from benchmarks.markdown import duration, table
from benchmarks.timing import machine, round_times
from dsopc.loading import module_from_source

# For each row, where each control is asked for.
QUERIES: dict[str, dict[str, dict[str, float]]] = {
    "buffer_stock": {"c": {"m": 2}},
    "life_cycle": {"c": {"m": 2}},
    "portfolio": {"c": {"m": 2}, "share": {"w": 2}},
    "markov_income": {"c": {"m": 2, "z": 0}},
    "estimation": {},
    "labor": {"c": {"m": 2}, "share": {"w": 2}, "hours": {"b": 2, "wage": 2}},
    "retirement": {"c": {"m": 20, "retired": 0}},
    "safety_net": {"c": {"m": 2}},
}


def solve_and_ask(queries: dict[str, dict[str, float]], model: Any) -> None:
    solution = model.solve()
    for age in solution.ages or [None]:
        for control, point in queries.items():
            if solution.controls[control] in solution.stages(age):
                solution.policy(control, age)(**point)


def objective(model: Any) -> None:
    solution = model.solve()
    group_medians(model.simulate(solution, agents=10_000, seed=0, keep=["b"])["b"], solution.ages[0])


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
    parser.add_argument("--rows", nargs="+", choices=QUERIES, default=list(QUERIES), metavar="NAME")
    parser.add_argument("--rounds", type=int, default=15)
    add_shared_option(parser)
    args, lines = parser.parse_args(), []
    archive = subprocess.run(["git", "archive", args.commit, "dsopc"], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for row in args.rows:
            spec = life_cycle_spec(args.shared) if row in ("life_cycle", "estimation") else SPECS / f"{row}.yaml"
            work: Callable[[Any], None] = objective if row == "estimation" else partial(solve_and_ask, QUERIES[row])
            models = compiled_by(Path(folder), spec.resolve()), dsopc.load(spec)
            before, now = round_times([partial(work, model) for model in models], args.rounds).T
            lines.append([row, duration(np.median(before)), duration(np.median(now)), f"{np.median(now / before):.2f}"])
    print(table(["row", args.commit, "now", "ratio of times"], lines), f"\n\nOn {machine()}.")


if __name__ == "__main__":
    main()
