"""dsopc check"""

from __future__ import annotations

import argparse
from typing import Any

from dsopc.cli.arguments import add_order


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("check", help="report the errors in model files")
    parser.add_argument("specs", nargs="+", metavar="SPEC")
    add_order(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from dsopc.cli.models import compile_all

    compile_all(args.specs, args.order)
    for spec in args.specs:
        print(f"{spec}: ok")
