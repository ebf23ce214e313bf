"""The values of a model's unknowns at which its population meets the conditions."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from dsopc.compiler import Compiled
from dsopc.economy.bracketing import bracket_root
from dsopc.economy.checks import check_settings, check_variable
from dsopc.economy.conditions import check_numbers
from dsopc.economy.failures import no_equilibrium
from dsopc.economy.system import solve_system
from dsopc.economy.trials import Point, Trial, Trials
from dsopc.spec.errors import SpecError
from dsopc.spec.model import Economy

# A condition holds if its relative miss is within the first, which is about the error of a population's statistics.
# One that moves in steps on a grid, as a quantile does, passes with a warning up to the second.
HOLDS, HOLDS_ROUGHLY = 1e-3, 5e-2
# Seconds after which a search is long enough that a bar is worth its flicker.
PROGRESS_DELAY = 1.0


@dataclass(frozen=True)
class Equilibrium:
    parameters: dict[str, Any]  # all of them, with the unknowns at their values
    solution: Any
    stationary: Any


def first_guess(economy: Economy, values: Mapping[str, Any], given: Mapping[str, Any], compiled: Compiled) -> Point:
    """Each unknown's own value, or else the middle of its bracket."""
    shares = []
    for name, (low, high) in economy.unknowns.items():
        inside = not values[name].ndim and low <= values[name] <= high
        if name in given and not inside:
            message = f"`{name}` is an unknown, so its value is a first guess, and must be from {low:g} to {high:g}"
            raise SpecError(compiled.model.places["equilibrium", "unknowns", name], message)
        shares.append(float(values[name] - low) / (high - low) if inside else 0.5)
    return tuple(shares)


def find_equilibrium(
    compiled: Compiled, parameters: Mapping[str, Any] | None, progress: bool, options: Mapping[str, Any]
) -> tuple[Equilibrium, Trial]:
    """With the trial that gave it."""
    if (economy := compiled.model.equilibrium) is None:
        hint = "add `equilibrium`, with `unknowns: {r: [0, 0.04]}` and `conditions: [mean(a) == capital]` under it"
        raise SpecError(compiled.model.place, "the model has no `equilibrium`", hint)
    values = check_settings(compiled, parameters, options)
    guess = first_guess(economy, values, parameters or {}, compiled)
    statistics = [each for condition in economy.conditions for each in condition.statistics.values()]
    for condition in economy.conditions:
        check_numbers(condition, values)
    for statistic in statistics:
        for name in statistic.variables:
            check_variable(compiled, name, statistic.place, control=statistic.function == "mpc")

    shape = "equilibrium: trial {n}{postfix}"
    with tqdm(bar_format=shape, leave=False, delay=PROGRESS_DELAY, disable=None if progress else True) as bar:

        def report(trial: Trial) -> None:
            outcome = "failed" if trial.failure else f"off by {trial.miss:.1e}"
            bar.set_postfix_str(f"{trial.where}, {outcome}", refresh=False)
            bar.update()

        trials, crossed = Trials(compiled.module, economy, parameters or {}, options, report), False
        if len(guess) == 1:
            crossed = bracket_root(trials, guess[0])
            allowed = HOLDS_ROUGHLY if crossed else HOLDS
        else:
            solve_system(trials, guess, HOLDS)
            allowed = HOLDS_ROUGHLY if any(each.function == "quantile" for each in statistics) else HOLDS
    if (best := trials.best) is None or best.trial.miss > allowed:
        raise no_equilibrium(trials, crossed)
    rough = [
        compiled.module.AccuracyWarning(
            f"`{condition.text}` holds only roughly, with sides of {sides.left:.6g} and {sides.right:.6g}: "
            "on a grid, a statistic can move in steps"
        )
        for condition, sides in zip(economy.conditions, best.trial.sides, strict=True)
        if sides.miss > HOLDS
    ]
    for warning in (*best.warnings, *rough):
        warnings.warn(warning, stacklevel=3)
    return Equilibrium(dict(best.solution.parameters), best.solution, best.population), best.trial
