"""dsopc solve"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import UsageError, add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.outputs import PLOT, SOLUTION, add_force, check_outputs
from dsopc.cli.runs import as_usage_errors
from dsopc.cli.tables import as_json
from dsopc.files import replacing


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("solve", help="solve a model and show its policies")
    add_model(parser)
    parser.add_argument("--age", type=int, action="append", default=[], help="an age to show; may be repeated")
    parser.add_argument("--json", action="store_true", help="print the results for a script")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the policies to a .png, .pdf or .svg file")
    parser.add_argument("--save", type=Path, metavar="FILE", help="save the solution, for `load_solution`")
    add_force(parser)
    add_solver(parser)
    parser.set_defaults(run=run)


def check_ages(chosen: list[int], ages: range | None) -> None:
    for age in chosen:
        if ages is None:
            raise UsageError("the horizon is infinite, so --age does not apply")
        if age not in ages:
            raise UsageError(f"--age must be from {ages[0]} to {ages[-1]}, not {age}")


def run(args: argparse.Namespace) -> None:
    from dsopc.cli.terminal import as_text
    from dsopc.report.document import Document
    from dsopc.report.findings import findings
    from dsopc.report.results import result_blocks
    from dsopc.report.study import Study
    from dsopc.report.windows import choose_windows

    check_outputs(args, (args.plot, PLOT), (args.save, SOLUTION))
    if args.plot:
        from dsopc.estimation.figures import check_format, save_figure
        from dsopc.report.plots import policy_figure

        with as_usage_errors():
            check_format(args.plot)
    parameters = overrides(args)
    with compiled_model(args) as compiled:
        model = compiled.model
        check_ages(args.age, model.ages)
        study = Study(compiled, compiled.module.solve(parameters, **solver_options(args)), sorted(set(args.age)))
        windows = choose_windows(study)
        if args.json:
            text = as_json(findings(study, windows)) + "\n"
        else:
            text = as_text(Document(model.name, model.description, result_blocks(study, windows)))
        if args.plot:
            if not any(map(study.cases, study.stages)):
                raise UsageError("there is no policy to plot: nothing is chosen at these ages")
            save_figure(policy_figure(study, windows), args.plot)
        if args.save:
            with replacing(args.save) as partial:
                study.solution.save(partial)
    print(text, end="")
    for path in filter(None, () if args.json else (args.plot, args.save)):
        print(f"{path}: written")
