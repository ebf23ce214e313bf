"""dsopc estimate"""

from __future__ import annotations

import argparse
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsopc.cli.runs import add_running, add_simulation, check_outputs, long_run
from dsopc.cli.tables import as_json, table

if TYPE_CHECKING:
    from dsopc.estimation.result import Estimate


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("estimate", help="fit the free parameters to data, by simulated moments")
    add_simulation(parser)
    parser.add_argument("--data", metavar="CSV", help="in place of the file's `data` or `targets`")
    parser.add_argument("--bootstrap", type=int, default=0, metavar="N", help="runs for the standard errors")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="draw the fit, the sensitivity and the contours")
    add_running(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from dsopc.estimation.fitting import fit

    check_outputs(args.spec, args.plots and args.plots / "fit.png")
    with long_run(args) as (compiled, simulator, runner):
        result = fit(compiled, simulator, runner, args.data, args.bootstrap, args.plots)
        print(as_json(asdict(result)) if args.json else describe(result), flush=True)
    if args.plots and not args.json:
        print(f"\n{args.plots}: fit.png, sensitivity.png and contours.png written", flush=True)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return int(not result.converged)


def describe(result: Estimate) -> str:
    header, rows = ["parameter", "estimate"], [[name, value] for name, value in result.estimates.items()]
    if len(result.bootstrap) > 1:
        header.append(f"standard error ({len(result.bootstrap)} runs)")
        rows = [[*row, _rounded(error)] for row, error in zip(rows, result.standard_errors.values(), strict=True)]
    state = "converged" if result.converged else "not converged"
    parts = [table(header, rows), f"objective {result.objective:.8g}, {state} after {result.evaluations} trials"]
    if len(result.searches) > 1:
        ends = [
            [number, *each["estimates"].values(), each["objective"], "yes" if each["converged"] else "no"]
            for number, each in enumerate(result.searches, 1)
        ]
        parts.append(table(["search", *result.estimates, "objective", "converged"], ends))
    effects = zip(*result.sensitivity.values(), strict=True)
    fits = [[*moment.values(), *map(_rounded, row)] for moment, row in zip(result.moments, effects, strict=True)]
    parts.append(table([*result.moments[0], *[f"d {name}/d target" for name in result.estimates]], fits))
    return "\n\n".join(parts)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
