"""dsopc explain"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.outputs import LATEX, TEXT, add_force, check_outputs
from dsopc.files import write_text


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("explain", help="show what was derived, and each stage's method")
    add_model(parser)
    parser.add_argument("--format", choices=["text", "latex"], help="default: latex for a .tex file, and else text")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="where to write (default: the terminal)")
    add_force(parser)
    add_solver(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dsopc.cli.terminal import as_text
    from dsopc.report.document import Document
    from dsopc.report.explanation import explanation
    from dsopc.report.latex import as_latex
    from dsopc.report.study import Study

    latex = args.format == "latex" if args.format else args.output is not None and args.output.suffix.lower() == ".tex"
    check_outputs(args, (args.output, LATEX if latex else TEXT))
    parameters = overrides(args)
    with compiled_model(args) as compiled:
        solved: Study | str
        try:
            solved = Study(compiled, compiled.module.solve(parameters, **solver_options(args)))
        except compiled.module.ModelError as error:
            # The derivation holds at any parameters, and is what shows why these have no solution.
            if error.place != ("horizon",):
                raise
            solved = str(error)
            warnings.warn(solved, stacklevel=1)
        model = compiled.model
        document = Document(model.name, model.description, explanation(compiled, parameters, solved))
    text = as_latex(document) if latex else as_text(document)
    if args.output:
        write_text(args.output, text)
    print(f"{args.output}: written\n" if args.output else text, end="")
