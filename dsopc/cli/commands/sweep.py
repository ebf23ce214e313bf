"""dsopc sweep"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import UsageError, read_argument_number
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
    from dsopc.estimation.sweeping import ask, sweep_table

    check_outputs(args, (args.output, TABLE))
    vary, at = _grid(args.vary, "--vary"), _grid(args.at or [], "--at")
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


def _grid(settings: Sequence[str], flag: str) -> dict[str, list[float]]:
    from dsopc.estimation.settings import MOST_RUNS

    grid: dict[str, list[float]] = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        if not (name and words(text)) or text.count(":") not in (0, 2):
            raise UsageError(f"{flag} takes NAME=1,2,3 or NAME=FIRST:LAST:COUNT, not `{setting}`")
        if name in grid:
            raise UsageError(f"{flag} gives {name} twice")
        grid[name] = [read_argument_number(part, flag) for part in (text.split(":") if ":" in text else words(text))]
        if ":" in text:
            first, last, number = grid[name]
            if not (2 <= number <= MOST_RUNS and number.is_integer()):
                raise UsageError(f"{flag} {setting}: the third number is a count, from 2 to {MOST_RUNS:,}, not a step")
            # Rounded, so that 0.3 is not shown as 0.30000000000000004.
            grid[name] = [float(f"{first + (last - first) * i / (number - 1):.14g}") for i in range(int(number))]
    return grid
