"""A compiler for dynamic stochastic optimisation problems.

sympy is imported only when a model is compiled, so that the command line starts quickly.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dsopc import sources  # noqa: F401 (it notes when the package was imported)
from dsopc.spec.errors import SpecError
from dsopc.version import __version__

if TYPE_CHECKING:
    from dsopc.economy.equilibrium import Equilibrium
    from dsopc.estimation.result import Estimate

__all__ = ["SpecError", "__version__", "block", "equilibrium", "estimate", "load", "sweep"]


def load(path: str | os.PathLike[str], *, order: Sequence[str] | None = None, cache: bool = True) -> ModuleType:
    """The module that `dsopc compile` writes for a model file. `order` replaces the file's order of stages.

    With `cache`, a model that has not changed is not compiled again.
    """
    from dsopc.cache.models import built_model
    from dsopc.placing import check_module

    built = built_model(path, order, cache)
    with built.placing_errors():
        check_module(built.module, solvable=False)
    return built.module


def estimate(
    path: str | os.PathLike[str],
    parameters: Mapping[str, Any] | None = None,
    *,
    data: str | os.PathLike[str] | None = None,
    bootstrap: int = 0,
    plots: str | os.PathLike[str] | None = None,
    agents: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    quiet: bool | None = None,
    set: Mapping[str, Any] | None = None,
    order: Sequence[str] | str | None = None,
    **options: Any,
) -> Estimate:
    """Fit a model file's free parameters, as `dsopc estimate` does. Read the result's `converged` and `warnings`.

    `parameters`, or `set`, overrides the file's, and for a free one gives the start. `data` replaces the file's table.
    `plots` and `checkpoint` are folders, and `options` are those of `solve`.
    """
    from dsopc.compiler import compile_model
    from dsopc.estimation.fitting import fit
    from dsopc.estimation.runner import Runner
    from dsopc.estimation.settings import either, several
    from dsopc.estimation.trials import Simulator

    shown = either({"progress": progress, "quiet": None if quiet is None else not quiet})
    compiled, runner = compile_model(path, several(order) or None), Runner(jobs, scheduler, checkpoint, bool(shown))
    given = either({"parameters": parameters, "set": set})
    simulator = Simulator.of(compiled, given, options, agents, seed, list(estimate.__kwdefaults__ or ()))
    return fit(compiled, simulator, runner, data, bootstrap, plots)


def sweep(
    path: str | os.PathLike[str],
    vary: Mapping[str, Iterable[float]],
    parameters: Mapping[str, Any] | None = None,
    *,
    at: Mapping[str, Iterable[float] | float] | None = None,
    target: str | None = None,
    simulate: Iterable[str] | str | None = None,
    statistics: Iterable[str] | str | None = None,
    ages: Iterable[int | str] | int | str | None = None,
    output: str | os.PathLike[str] | None = None,
    agents: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    quiet: bool | None = None,
    set: Mapping[str, Any] | None = None,
    order: Sequence[str] | str | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """The rows of `dsopc sweep`, for every combination of the values in `vary`. `pandas.DataFrame` takes them.

    `at` asks for policies at those states, `target` for a state's target, and `simulate` for `statistics` of variables.
    """
    from dsopc.compiler import compile_model
    from dsopc.estimation.runner import Runner
    from dsopc.estimation.settings import either, several
    from dsopc.estimation.sweeping import ask, sweep_table
    from dsopc.estimation.trials import Simulator

    shown = either({"progress": progress, "quiet": None if quiet is None else not quiet})
    compiled, given = compile_model(path, several(order) or None), either({"parameters": parameters, "set": set})
    simulator = Simulator.of(compiled, given, options, agents, seed, list(sweep.__kwdefaults__ or ()))
    questions = ask(compiled.model, simulator, at, target, simulate, statistics, ages)
    if output is not None:
        from dsopc.cli.arguments import UsageError
        from dsopc.cli.outputs import TABLE, check_writing
        from dsopc.cli.sheets import write_table

        try:
            check_writing(path, [(output, TABLE)])
        except UsageError as error:
            raise ValueError(str(error)) from None
    rows = sweep_table(compiled.model, vary, questions, Runner(jobs, scheduler, checkpoint, bool(shown)))
    if output is not None:
        write_table(output, list(rows[0]), [row.values() for row in rows])
    return rows


def equilibrium(
    path: str | os.PathLike[str], parameters: Mapping[str, Any] | None = None, *, progress: bool = False, **options: Any
) -> Equilibrium:
    """The `parameters`, `solution` and `stationary` population that meet a model file's `equilibrium` key.

    `parameters` overrides the file's, and for an unknown gives the first guess. `options` are those of `solve`.
    """
    from dsopc.compiler import compile_model
    from dsopc.economy.equilibrium import find_equilibrium

    return find_equilibrium(compile_model(path), parameters, progress, options)[0]


def block(
    path: str | os.PathLike[str],
    inputs: Iterable[str] | str,
    outputs: Mapping[str, str],
    *,
    parameters: Mapping[str, Any] | None = None,
    name: str | None = None,
    **options: Any,
) -> Any:
    """A model file's population as a block of the `sequence-jacobian` package.

    `inputs` are parameters, and `outputs` maps the name of each aggregate to its variable, as in `{"C": "c"}`.
    `parameters` overrides the file's other parameters, and `options` are those of `solve`.
    """
    from dsopc.compiler import compile_model
    from dsopc.economy.block import HouseholdBlock
    from dsopc.economy.household import Household

    compiled = compile_model(path)
    return HouseholdBlock(Household(compiled, inputs, outputs, parameters, options), name or compiled.model.name)
