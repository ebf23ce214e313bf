"""dsopc compile"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import add_order
from dsopc.files import write_text
from dsopc.spec.errors import SpecError


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("compile", help="write each model's NumPy module")
    parser.add_argument("specs", nargs="+", metavar="SPEC")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="DIR", help="where to write (default: here)"
    )
    parser.add_argument("--check", action="store_true", help="write nothing, and exit 1 if a module is stale")
    add_order(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from dsopc.compiler import compile_all

    sources: dict[Path, tuple[str, str]] = {}
    for spec, compiled in zip(args.specs, compile_all(args.specs, args.order), strict=True):
        model, target = compiled.model, args.output / f"{compiled.model.name}.py"
        place, hint = model.places.get(("name",), model.place), "give the model another `name`"
        if sources.get(target, (spec, compiled.source))[1] != compiled.source:
            raise SpecError(place, f"this model and {sources[target][0]} would both be written to {target}", hint)
        if model.name == "numpy" or model.name in sys.stdlib_module_names:
            raise SpecError(place, f"a module named `{model.name}` would hide Python's own", hint)
        sources[target] = spec, compiled.source
    stale = False
    for target, (spec, source) in sources.items():
        # A checkout may have changed the line ends.
        if target.exists() and target.read_bytes().replace(b"\r\n", b"\n") == source.encode():
            print(f"{target}: up to date")
        elif args.check:
            stale = True
            print(f"{target}: {'stale' if target.exists() else 'missing'}; run `dsopc compile {spec} -o {args.output}`")
        else:
            write_text(target, source)
            print(f"{target}: written")
    return int(stale)
