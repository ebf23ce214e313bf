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
from dsopc.runtime.model.errors import AccuracyWarning, ModelError, unknown, whole_number
from dsopc.runtime.model.options import read_options
from dsopc.runtime.numerics.arrays import Array
from dsopc.runtime.population.dynamics import Dynamics
from dsopc.runtime.population.fake_news import jacobians
from dsopc.runtime.population.initial import start_doubts
from dsopc.runtime.population.panel import Panel
from dsopc.runtime.population.simulation import simulate_panel
from dsopc.runtime.population.statistics import Stationary, population_of
from dsopc.runtime.population.welfare import welfare_gain
from dsopc.runtime.results.solution import Solution
from dsopc.runtime.results.storage import read_solution

MOST_JACOBIAN_PERIODS = 5000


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
    initial: Any,
    start_age: int | None = None,
) -> Panel:
    return simulate_panel(solved_model(blueprint, solution), sizes, keep, initial, start_age)


def stationary_model(blueprint: Blueprint, solution: Any, points: int | None, top: float | None) -> Stationary:
    solved = solved_model(blueprint, solution)
    with np.errstate(all="ignore"):
        found, warning = (
            solution._population
            if solution._solved is solved and points is top is None
            else population_of(solved, points, top)
        )
    for message in (warning, *start_doubts(solved, {})):
        warn_caller(message)
    return found


def welfare_model(blueprint: Blueprint, solution: Any, other: Any, control: str | None) -> float:
    # The other may be of any model, such as one with a reform written into it.
    if not hasattr(other, "_solved"):
        raise ModelError(f"expected a solution to compare with, as `solve` gives, not {type(other).__name__}")
    with np.errstate(all="ignore"):
        return welfare_gain(solved_model(blueprint, solution), other._solved, control)


def dynamics_of(blueprint: Blueprint, solution: Any) -> tuple[Dynamics, str]:
    solved = solved_model(blueprint, solution)
    own = solution if solution._solved is solved else Solution(solved)
    return own._dynamics, own._population[1]


def listed_names(names: Any, what: str, known: Iterable[str] | None = None) -> list[str]:
    names = [names] if isinstance(names, str) else list(names) if isinstance(names, Iterable) else []
    if not names or not all(isinstance(each, str) for each in names):
        raise ModelError(f"{what} must be a list of names")
    for name in names if known is not None else ():
        if name not in (known or ()):
            raise unknown("parameter", name, known or ())
    return list(dict.fromkeys(names))


def path_model(blueprint: Blueprint, solution: Any, paths: Any, outputs: Any) -> dict[str, Array]:
    if not isinstance(paths, Mapping):
        raise ModelError("paths must map parameters to their values in each period, as in {'R': [1.04, 1.035]}")
    with np.errstate(all="ignore"):
        dynamics, warning = dynamics_of(blueprint, solution)
        try:
            own = {name: np.array(paths[name], float) for name in listed_names(paths, "paths", solution.parameters)}
        except (TypeError, ValueError) as error:
            raise (
                error if isinstance(error, ModelError) else ModelError("each path must be a list of numbers")
            ) from None
        if len(shapes := {each.shape for each in own.values()}) > 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
            raise ModelError("the paths must be lists of numbers, all of one length")
        found = dynamics.path(own, listed_names(outputs, "outputs"))
    warn_caller(warning)
    return found


def jacobian_model(
    blueprint: Blueprint, solution: Any, inputs: Any, outputs: Any, periods: Any
) -> dict[str, dict[str, Array]]:
    with np.errstate(all="ignore"):
        dynamics, warning = dynamics_of(blueprint, solution)
        names = listed_names(inputs, "inputs", solution.parameters), listed_names(outputs, "outputs")
        found = jacobians(dynamics, *names, whole_number("periods", periods, 1, MOST_JACOBIAN_PERIODS))
    warn_caller(warning)
    return found
