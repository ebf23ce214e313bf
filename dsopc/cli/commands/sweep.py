"""dsopc sweep"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from dsopc.cli.grids import read_grid
from dsopc.cli.outputs import TABLE, check_outputs
from dsopc.cli.runs import add_running, add_simulation, long_run, words
from dsopc.cli.sheets import write_table
from dsopc.cli.tables import as_json, table
from dsopc.spec.spellings import respelt


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "sweep",
        help="solve or simulate over a grid of parameter values",
        epilog="VALUES is a list, such as 2,3,4, or FIRST:LAST:COUNT. "
        "Without --at, --target or --simulate, every variable is simulated.",
    )
    add_simulation(parser)
    grid: dict[str, Any] = {"action": "append", "metavar": "NAME=VALUES"}
    listing: dict[str, Any] = {"type": words, "action": "extend", "metavar": "A,B,..."}
    parser.add_argument("--vary", required=True, help="a parameter's values; may be repeated", **grid)
    parser.add_argument("--at", help="report the policies at these values of a state; may be repeated", **grid)
    parser.add_argument("--target", metavar="STATE", help="report this state's target, on an infinite horizon")
    parser.add_argument("--simulate", help="report statistics of these variables or expressions", **listing)
    parser.add_argument("--statistics", help="such as mean,sd,q0.9,p99 (default: mean,median)", **listing)
    parser.add_argument("--ages", help="such as 30,41-45,65+ (default: each age, or the long run)", **listing)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write the table here, rather than print it")
    add_running(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dsopc.estimation.settings import MOST_RUNS
    from dsopc.estimation.sweeping import ask, sweep_table

    check_outputs(args, (args.output, TABLE))
    vary, at = read_grid(args.vary, "--vary", MOST_RUNS), read_grid(args.at or [], "--at", MOST_RUNS)
    with long_run(args, lambda model: [respelt(name, model.parameters) for name in vary]) as (
        compiled,
        simulator,
        runner,
    ):
        questions = ask(compiled.model, simulator, at, args.target, args.simulate, args.statistics, args.ages)
        rows = sweep_table(compiled.model, vary, questions, runner)
        header, cells = list(rows[0]), [list(row.values()) for row in rows]
        if args.output:
            write_table(args.output, header, cells)
        if args.json:
            print(as_json(rows))
        else:
            print(f"{args.output}: {len(rows):,} rows written" if args.output else table(header, cells))
    if failed := sum(row[len(vary)] is None for row in cells):
        print(
            f"warning: no result at {failed} of the grid's points; the column `{header[-1]}` says why", file=sys.stderr
        )
