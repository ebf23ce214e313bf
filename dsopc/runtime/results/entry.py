"""What a generated module's own functions call."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dsopc.runtime.horizons.horizon import SolvedHorizon
from dsopc.runtime.horizons.progress import showing_progress
from dsopc.runtime.horizons.selection import doubts, set_up, try_last_period, try_signs
from dsopc.runtime.horizons.solving import solve_horizon
from dsopc.runtime.model.blueprint import Blueprint
from dsopc.runtime.model.calibration import read_parameters
from dsopc.runtime.model.errors import AccuracyWarning, ModelError
from dsopc.runtime.model.options import read_options
from dsopc.runtime.population.panel import Panel
from dsopc.runtime.population.simulation import simulate_panel
from dsopc.runtime.population.stationary import Stationary, stationary_distribution
from dsopc.runtime.results.solution import Solution
from dsopc.runtime.results.storage import read_solution


def warn_caller(message: str) -> None:
    """Of the module's own function, which called the one that calls this."""
    if message:
        warnings.warn(message, AccuracyWarning, stacklevel=4)


def check_model(blueprint: Blueprint, parameters: Mapping[str, Any] | None = None) -> None:
    with np.errstate(all="ignore"):
        horizon = set_up(read_parameters(blueprint, parameters), read_options(blueprint.solver, {}))
        try_last_period(horizon)
        try_signs(horizon)


def load_saved(blueprint: Blueprint, path: Any) -> Solution:
    with np.errstate(all="ignore"):
        return Solution(*read_solution(blueprint, path))


def own_solution(blueprint: Blueprint, solution: Any, complaint: str) -> SolvedHorizon:
    """What a solution of this model holds. One from another copy or release of the module goes by its file."""
    import tempfile

    other = getattr(solution, "_blueprint", None)
    if getattr(other, "fingerprint", None) != blueprint.fingerprint:
        raise ModelError(complaint)
    if other is blueprint:
        return solution._solved
    with tempfile.TemporaryDirectory() as folder:
        solution.save(path := os.path.join(folder, "solution.npz"))
        return load_saved(blueprint, path)._solved


def solve_model(
    blueprint: Blueprint, parameters: Mapping[str, Any] | None, start: Any, progress: bool, given: Mapping[str, Any]
) -> Solution:
    options = read_options(blueprint.solver, given)
    earlier = None if start is None else own_solution(blueprint, start, "start must be a solution of this model")
    with np.errstate(all="ignore"), showing_progress(progress, blueprint.ages):
        solved, accuracy, warning, _ = solve_horizon(read_parameters(blueprint, parameters), options, earlier)
        messages = *doubts(solved.horizon), warning
    for message in messages:
        warn_caller(message)
    return Solution(solved, accuracy)


def solved_model(blueprint: Blueprint, solution: Any) -> SolvedHorizon:
    return own_solution(blueprint, solution, f"expected a solution of {blueprint.name}, as `solve` gives")


def simulate_model(
    blueprint: Blueprint,
    solution: Any,
    sizes: Mapping[str, int | None],
    keep: Iterable[str] | str | None,
    initial: Mapping[str, Any] | None,
) -> Panel:
    return simulate_panel(solved_model(blueprint, solution), sizes, keep, initial)


def stationary_model(blueprint: Blueprint, solution: Any, points: int | None, top: float | None) -> Stationary:
    found, warning = stationary_distribution(solved_model(blueprint, solution), points, top)
    warn_caller(warning)
    return found
