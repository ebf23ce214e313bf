"""What `simulate`, `estimate` and `sweep` share: sizes, and where long work runs."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dsopc.cli.arguments import UsageError, add_model, add_solver, compiled_model, overrides, solver_options
from dsopc.cli.outputs import add_force
from dsopc.spec.overrides import Moving

if TYPE_CHECKING:
    from dsopc.compiler import Compiled
    from dsopc.estimation.runner import Runner
    from dsopc.estimation.trials import Simulator

CHECKPOINTS = ".dsopc-checkpoints"


def words(text: str) -> list[str]:
    from dsopc.estimation import settings

    return settings.words(text)


def add_simulation(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--agents", type=int, metavar="N", help="default: the file's, or 10000")
    parser.add_argument("--seed", type=int, metavar="N", help="default: the file's, or 0")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_force(parser)
    add_solver(parser)


def add_running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("long runs")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    group.add_argument(
        "--checkpoint", metavar="DIR", help=f"keep finished runs here (default: in {CHECKPOINTS}, until all are done)"
    )
    group.add_argument("--quiet", action="store_true", help="show no progress")


@contextmanager
def as_usage_errors() -> Iterator[None]:
    from dsopc.estimation.settings import SettingError

    try:
        yield
    except SettingError as error:
        raise UsageError(error) from None


@contextmanager
def long_run(args: argparse.Namespace, moving: Moving) -> Iterator[tuple[Compiled, Simulator, Runner]]:
    """The default checkpoint goes only once the block has delivered every result in it."""
    from dsopc.estimation.runner import Runner
    from dsopc.estimation.trials import Simulator

    folder = args.checkpoint or (CHECKPOINTS if os.access(".", os.W_OK) else None)
    with as_usage_errors():
        runner, parameters = Runner(args.jobs, args.scheduler, folder, not args.quiet), overrides(args, moving)
        try:
            with compiled_model(args) as compiled:
                # The runner shows the progress of all the solves together.
                options = solver_options(args, progress=False)
                yield compiled, Simulator.of(compiled, parameters, options, args.agents, args.seed), runner
        except BaseException:
            if runner.fruitless and not args.checkpoint:
                runner.checkpoint.discard(runner.delivered)
            elif runner.checkpoint.path and runner.checkpoint.results:
                print(f"finished runs are in {runner.checkpoint.path}; the same command resumes", file=sys.stderr)
            raise
    if not args.checkpoint:
        runner.checkpoint.discard(runner.delivered)
