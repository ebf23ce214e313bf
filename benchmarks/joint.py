"""Models with two states, beside HARK and sequence-jacobian."""

import argparse
import json
from typing import Any

import numpy as np

import dsopc
from benchmarks.locations import SPECS
from benchmarks.markdown import duration, table
from benchmarks.peers.joint import PEERS, Policy
from benchmarks.timing import machine, round_times


def first_check(name: str) -> dict[str, Any]:
    return json.loads((SPECS.parent / "tests" / "expected" / f"{name}.json").read_text(encoding="utf-8"))["checks"][0]


def first_error(name: str, policy: Policy) -> float:
    """In tolerances, of the first stored check of c, at the states that the policy covers."""
    check = first_check(name)
    states = {state: np.array(at) if isinstance(at, list) else at for state, at in check["at"].items()}
    return float(np.nanmax(np.abs(policy(**states) / check["expected"] - 1)) / check["rtol"])


def row(name: str, rounds: int) -> list[str]:
    model, (peer, prepare) = dsopc.load(SPECS / f"{name}.yaml"), PEERS[name]
    point = {state: np.ravel(at)[-1] for state, at in first_check(name)["at"].items()}

    def ours() -> Any:
        solution = model.solve()
        for age in solution.ages or [None]:
            solution.policy("c", age)(**point)
        return solution.policy("c", solution.ages and solution.ages[0])

    theirs = prepare(model.solve())
    errors = [f"{first_error(name, each()):.2g}" for each in (ours, theirs)]
    own, other = round_times([ours, theirs], rounds).T
    times = [duration(np.median(each)) for each in (own, other)]
    return [name, times[0], errors[0], peer, times[1], errors[1], f"{np.median(other / own):.2g}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.joint", description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    header = ["model", "dsopc", "error", "peer", "time", "error", "ratio"]
    print(table(header, [row(name, args.rounds) for name in args.rows]), f"\n\nOn {machine()}.")


if __name__ == "__main__":
    main()
