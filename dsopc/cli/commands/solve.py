"""dsopc solve"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import UsageError, add_model, add_solver, overrides, solver_options
from dsopc.cli.outputs import PLOT, SOLUTION, add_force, check_outputs
from dsopc.cli.runs import as_usage_errors
from dsopc.cli.tables import as_json
from dsopc.files import replacing


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("solve", help="solve a model and show its policies")
    add_model(parser)
    parser.add_argument("--age", type=int, action="append", default=[], help="an age to show; may be repeated")
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="a state's values to show, as 1,2,3 or FIRST:LAST:COUNT; may be repeated",
    )
    parser.add_argument("--json", action="store_true", help="print the results for a script")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the policies to a .png, .pdf or .svg file")
    parser.add_argument("--save", type=Path, metavar="FILE", help="save the solution, for `load_solution`")
    add_force(parser)
    parser.add_argument("--no-cache", action="store_true", help="compile the model afresh, and keep no copy")
    add_solver(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dsopc.report.study import Unshowable

    try:
        solve(args)
    except Unshowable as error:
        raise UsageError(error) from None


def solve(args: argparse.Namespace) -> None:
    from dsopc.cache.models import built_model
    from dsopc.cli.grids import read_grid
    from dsopc.cli.terminal import as_text
    from dsopc.report.blocks import Document
    from dsopc.report.findings import findings
    from dsopc.report.request import MOST_STATES, check_ages, checked_states
    from dsopc.report.results import result_blocks
    from dsopc.report.study import Study
    from dsopc.report.windows import choose_windows

    check_outputs(args, (args.plot, PLOT), (args.save, SOLUTION))
    if args.plot:
        from dsopc.estimation.figures import check_format, save_figure
        from dsopc.report.plots import policy_figure

        with as_usage_errors():
            check_format(args.plot)
    parameters, at = overrides(args), read_grid(args.at, "--at", MOST_STATES)
    built = built_model(args.spec, args.order, not args.no_cache)
    with built.placing_errors():
        model, compiled = built.module.BLUEPRINT, None
        check_ages(model, args.age, "--age")
        at = checked_states(model, at, "--at")
        if args.plot and any(len(stage.received) > 1 for stage in model.stages):
            from dsopc.compiler import compile_model

            # A map shows where the file's own constraints bind.
            compiled = compile_model(args.spec, args.order)
        study = Study(compiled, built.module.solve(parameters, **solver_options(args)), sorted(set(args.age)), at)
        windows = choose_windows(study)
        if args.json:
            text = as_json(findings(study, windows)) + "\n"
        else:
            text = as_text(Document(model.name, built.description, result_blocks(study, windows)))
        if args.plot:
            save_figure(policy_figure(study, windows), args.plot)
        if args.save:
            with replacing(args.save) as partial:
                study.solution.save(partial)
    print(text, end="")
    for path in filter(None, () if args.json else (args.plot, args.save)):
        print(f"{path}: written")
