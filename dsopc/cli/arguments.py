"""The arguments that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dsopc.spec.errors import Place
from dsopc.spec.overrides import PLAIN_NUMBER, Moving, read_overrides

if TYPE_CHECKING:
    from dsopc.compiler import Compiled


class UsageError(Exception):
    """A mistake in the arguments that has no place in a file."""


def add_order(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--order",
        type=lambda text: text.replace(",", " ").split(),
        metavar="A,B,...",
        help="the stages' order, in place of the file's",
    )


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC", help="a model file")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="override a parameter; may be repeated"
    )
    add_order(parser)


def add_solver(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solver options")
    group.add_argument("--method", choices=["auto", "moderation", "egm", "rootfind", "newton", "vfi"])
    group.add_argument("--interpolation", choices=["cubic", "linear"])
    group.add_argument("--points", type=int, metavar="N", help="the number of gridpoints")
    group.add_argument("--accuracy", type=float, metavar="E", help="a relative error to reach")
    group.add_argument("--max-iterations", type=int, metavar="N", help="for an infinite horizon")


def solver_options(args: argparse.Namespace, progress: bool = True) -> dict[str, Any]:
    names = ("method", "interpolation", "points", "accuracy", "max_iterations")
    given = {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}
    return given | {"progress": True} if progress else given


def read_argument_number(text: str, flag: str) -> float:
    """A number as a model file would write it, such as 1e-3 or 1/3."""
    if PLAIN_NUMBER.fullmatch(text):  # which need not wait for sympy
        return float(text)
    from dsopc.spec.expressions import read_number
    from dsopc.spec.nodes import Node
    from dsopc.spec.text import plain_signs

    text = plain_signs(text).strip()
    place = Place(flag, 1, 1, max(len(text), 1), text)
    return read_number(Node(text, place, Path.cwd(), place, plain=True), "the value")


def overrides(args: argparse.Namespace, moving: Moving | None = None) -> dict[str, Any]:
    return read_overrides(args.set, args.spec, args.order, moving)


@contextmanager
def compiled_model(args: argparse.Namespace) -> Iterator[Compiled]:
    """The model named by the arguments. Its module's errors come out with their place in the file."""
    from dsopc.compiler import compile_model

    compiled = compile_model(args.spec, args.order)
    with compiled.placing_errors():
        yield compiled
