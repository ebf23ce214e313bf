"""dsopc verify"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from dsopc.cli.arguments import add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.tables import as_json, table

if TYPE_CHECKING:
    from dsopc.verify.results import Verification

# The advice to try it is not given to one who has.
ADVISED_ACCURACY = 1e-5


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("verify", help="check a solution against the model as written")
    add_model(parser)
    add_solver(parser)
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.set_defaults(run=run)


def as_text(result: Verification, accuracy: float | None) -> str:
    rows = [
        [
            check.name,
            check.status,
            *([f"{check.worst:.2g}", f"{check.threshold:g}", check.points] if check.points else [None] * 3),
            check.measures,
        ]
        for check in result.checks
    ]
    notes = [f"{check.name} {check.status}: {check.where}" for check in result.checks if check.status != "ok"]
    failed = {check.name for check in result.failures}
    if failed and failed.isdisjoint({"equations", "constraints", "limits"}):
        untried = accuracy is None or accuracy > ADVISED_ACCURACY
        notes.append(f"A grid that is too coarse fails in this way{'; try --accuracy 1e-5' * untried}.")
    if failed == {"Euler errors"}:
        notes.append("The values and optimality pass, so the policy loses little at the states that they tested.")
    verdict = f"{result.model}: {'FAILED' if failed else 'verified'}"
    return "\n".join(
        [table(["check", "result", "worst", "threshold", "points", "what is measured"], rows), "", *notes, verdict]
    )


def run(args: argparse.Namespace) -> int:
    from dsopc.verify.checks import verify

    with compiled_model(args) as compiled:
        result = verify(compiled, overrides(args), **solver_options(args))
    print(as_json(result.as_dict()) if args.json else as_text(result, args.accuracy))
    return int(bool(result.failures))
