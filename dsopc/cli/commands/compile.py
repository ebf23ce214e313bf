"""dsopc compile"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

from dsopc.cli.arguments import add_order
from dsopc.files import write_text
from dsopc.spec.errors import SpecError


class Output(NamedTuple):
    """A module, or the folder of the shared runtime."""

    target: Path
    spec: str
    files: dict[Path, str]
    left_over: tuple[Path, ...] = ()  # generated files of another release that this one does not have


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("compile", help="write each model's NumPy module")
    parser.add_argument("specs", nargs="+", metavar="SPEC")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(), metavar="DIR", help="where to write (default: here)"
    )
    parser.add_argument(
        "--runtime",
        choices=("standalone", "shared"),
        default="standalone",
        help="copy the routines into each module (the default), or write them once beside the modules",
    )
    parser.add_argument("--check", action="store_true", help="write nothing, and exit 1 if a module is stale")
    add_order(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from dsopc.emit.shared import FOLDER, MARK, runtime_files

    shared = args.runtime == "shared"
    outputs = [Output(target, spec, {target: source}) for target, (spec, source) in modules(args, shared).items()]
    if shared:
        files = {args.output / name: text for name, text in runtime_files().items()}
        present = {
            path: path.read_bytes().startswith(MARK.strip().encode()) for path in (args.output / FOLDER).rglob("*.py")
        }
        left_over = tuple(path for path, ours in present.items() if ours and path not in files)
        outputs.insert(0, Output(args.output / FOLDER, " ".join(args.specs), files, left_over))
    stale = False
    for target, spec, files, left_over in outputs:
        changed = {path: text for path, text in files.items() if not holds(path, text)}
        if not (changed or left_over):
            print(f"{target}: up to date")
        elif args.check:
            stale, remedy = True, f"dsopc compile {spec} -o {args.output}" + " --runtime shared" * shared
            print(f"{target}: {'stale' if target.exists() else 'missing'}; run `{remedy}`")
        else:
            for path, text in changed.items():
                write_text(path, text)
            for path in left_over:
                path.unlink()
            print(f"{target}: written")
    return int(stale)


def holds(path: Path, text: str) -> bool:
    # A checkout may have changed the line ends.
    return path.exists() and path.read_bytes().replace(b"\r\n", b"\n") == text.encode()


def modules(args: argparse.Namespace, shared: bool) -> dict[Path, tuple[str, str]]:
    """For each module to write, its model file and its text."""
    from dsopc.cli.models import compile_all
    from dsopc.emit.module import emit
    from dsopc.emit.shared import FOLDER

    sources: dict[Path, tuple[str, str]] = {}
    for spec, compiled in zip(args.specs, compile_all(args.specs, args.order), strict=True):
        model, target = compiled.model, args.output / f"{compiled.model.name}.py"
        source = emit(compiled.derivation, shared=True) if shared else compiled.source
        place, hint = model.places.get(("name",), model.place), "give the model another `name`"
        if sources.get(target, (spec, source))[1] != source:
            raise SpecError(place, f"this model and {sources[target][0]} would both be written to {target}", hint)
        if model.name == "numpy" or model.name in sys.stdlib_module_names:
            raise SpecError(place, f"a module named `{model.name}` would hide Python's own", hint)
        if shared and model.name == FOLDER:
            raise SpecError(place, f"`{FOLDER}` is the name of the shared runtime's folder", hint)
        sources[target] = spec, source
    return sources
