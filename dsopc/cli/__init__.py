"""The command line. Each module in `commands` has `register(subparsers)`, and imports nothing heavy until it runs.

Exit codes: 0 for success, 1 for a check that fails, 2 for bad input or a model with no solution.
"""

from __future__ import annotations

import argparse
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from dsopc.cli import commands
from dsopc.cli.arguments import UsageError
from dsopc.spec.errors import SpecError
from dsopc.version import __version__


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="dsopc", description="Compile a YAML model of saving, work or investment to a NumPy solver."
    )
    top.add_argument("--version", action="version", version=f"dsopc {__version__}")
    subparsers = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(subparsers)
    return top


def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A Greek name must not crash a console that lacks the letter.
            stream.reconfigure(errors="backslashreplace")
    args = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            return int(args.run(args) or 0)
    except SpecError as error:
        print(error, file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (UsageError, OSError, MemoryError) as error:
        print(f"dsopc {args.command}: {error or 'out of memory'}", file=sys.stderr)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 2
