"""dsopc report"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.outputs import PAGE, add_force, check_outputs
from dsopc.files import write_text


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("report", help="write one HTML page of the model and its solution")
    add_model(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: the model's name, with .html")
    add_force(parser)
    add_solver(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dsopc.report.document import Document
    from dsopc.report.dossier import report_blocks
    from dsopc.report.page import as_html
    from dsopc.report.study import Study

    parameters, options = overrides(args), solver_options(args)
    with compiled_model(args) as compiled:
        model = compiled.model
        output = args.output or Path(f"{model.name}.html")
        check_outputs(args, (output, PAGE))
        blocks = report_blocks(Study(compiled, compiled.module.solve(parameters, **options)), parameters, options)
    write_text(output, as_html(Document(model.name, model.description, blocks)))
    print(f"{output}: written")
