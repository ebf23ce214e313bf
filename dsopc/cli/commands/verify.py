"""dsopc verify"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from dsopc.cli.arguments import add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.tables import as_json, table

if TYPE_CHECKING:
    from dsopc.verify.results import Verification


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("verify", help="check a solution against the model as written")
    add_model(parser)
    add_solver(parser)
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.set_defaults(run=run)


def as_text(result: Verification) -> str:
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
        notes.append("A grid that is too coarse fails in this way; try --accuracy 1e-5.")
    verdict = f"{result.model}: {'FAILED' if failed else 'verified'}"
    return "\n".join(
        [table(["check", "result", "worst", "threshold", "points", "what is measured"], rows), "", *notes, verdict]
    )


def run(args: argparse.Namespace) -> int:
    from dsopc.verify.checks import verify

    with compiled_model(args) as compiled:
        result = verify(compiled, overrides(args), **solver_options(args))
    print(as_json(result.as_dict()) if args.json else as_text(result))
    return int(bool(result.failures))
