"""dsopc new"""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from dsopc.cli.arguments import UsageError
from dsopc.cli.outputs import add_force, check_writable
from dsopc.cli.tables import table
from dsopc.files import replacing
from dsopc.spec.errors import suggest
from dsopc.spec.limits import MAX_NAME_LENGTH


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("new", help="start a commented model file from an example")
    parser.add_argument("name", nargs="?", type=Path, metavar="NAME", help="writes NAME.yaml, and may include a folder")
    parser.add_argument(
        "--from", dest="example", default="buffer_stock", metavar="EXAMPLE", help="default: %(default)s"
    )
    parser.add_argument("--list", action="store_true", help="list the examples, and write nothing")
    add_force(parser)
    parser.set_defaults(run=run)


def module_name(target: Path) -> str:
    name = target.stem.replace("-", "_").replace(" ", "_")
    if not name.isidentifier() or len(name.encode()) > MAX_NAME_LENGTH:
        raise UsageError(f"`{target.stem}` cannot name a model; use letters, digits and `_`, with a letter first")
    if name in {"numpy", *sys.stdlib_module_names}:
        raise UsageError(f"a model named `{name}` would hide Python's own module; choose another name")
    return name


def create(contents: dict[Path, bytes]) -> None:
    """All of the files or none, and never over one that exists."""
    made: list[Path] = []
    try:
        for path, content in contents.items():
            if os.path.lexists(path):
                raise UsageError(f"{path} already exists; choose another name, or replace it with --force")
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                made.append(path)
                file.write(content)
    except BaseException:
        for path in made:
            path.unlink()
        raise


def replace(contents: dict[Path, bytes]) -> None:
    """No file takes its place until all are written."""
    with ExitStack() as stack:
        for path, content in contents.items():
            check_writable(path)
            stack.enter_context(replacing(path)).write_bytes(content)


def run(args: argparse.Namespace) -> None:
    from dsopc.report.starter import SCHEMA, SCHEMA_COPY, Starter, description_of, examples

    known = examples()
    if args.list:
        print(table(["example", "description"], [[name, description_of(path)] for name, path in known.items()]))
        return
    if args.name is None or not args.name.name:
        raise UsageError("give the new model a NAME, or use --list to see the examples")
    example = known.get(args.example.removesuffix(".yaml"))
    if example is None:
        raise UsageError(f"there is no example `{args.example}`; {suggest(args.example, known, 'examples')}")
    target = args.name if args.name.suffix in (".yaml", ".yml") else args.name.with_name(f"{args.name.name}.yaml")
    starter = Starter(module_name(target))
    contents = {target: starter.text(example).encode()}
    contents |= {target.with_name(name): source.read_bytes() for name, source in starter.data.items()}
    if args.force or not os.path.lexists(target.with_name(SCHEMA_COPY)):
        contents[target.with_name(SCHEMA_COPY)] = SCHEMA.read_bytes()
    (replace if args.force else create)(contents)
    for path in contents:
        print(f"{path}: written")
    print(f"next: dsopc solve {target}")
