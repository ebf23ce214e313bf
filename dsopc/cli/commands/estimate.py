"""dsopc estimate"""

from __future__ import annotations

import argparse
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsopc.cli.outputs import PLOT, check_outputs
from dsopc.cli.runs import add_running, add_simulation, long_run
from dsopc.cli.tables import as_json, table

if TYPE_CHECKING:
    from dsopc.estimation.result import Estimate

PLOTS = ("fit", "sensitivity", "contours")


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("estimate", help="fit the free parameters to data, by simulated moments")
    add_simulation(parser)
    parser.add_argument("--data", metavar="FILE", help="in place of the file's `data` or `targets`")
    parser.add_argument("--bootstrap", type=int, default=0, metavar="N", help="runs for the standard errors")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="draw the fit, the sensitivity and the contours")
    add_running(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from dsopc.estimation.design import read_design
    from dsopc.estimation.fitting import fit

    check_outputs(args, *[(args.plots and args.plots / f"{name}.png", PLOT) for name in PLOTS])
    with long_run(args, lambda model: read_design(model).bounds) as (compiled, simulator, runner):
        result = fit(compiled, simulator, runner, args.data, args.bootstrap, args.plots)
        print(as_json(asdict(result)) if args.json else describe(result), flush=True)
    if args.plots and not args.json:
        print(f"\n{args.plots}: fit.png, sensitivity.png and contours.png written", flush=True)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return int(not result.converged)


def describe(result: Estimate) -> str:
    return "\n\n".join(part if isinstance(part, str) else table(*part) for part in result._parts())
