"""What to say when no equilibrium is found."""

from __future__ import annotations

from itertools import pairwise

from dsopc.economy.trials import Trial, Trials
from dsopc.spec.errors import Problem, SpecError


def account(trial: Trial, index: int = 0) -> str:
    if trial.failure:
        return f"at {trial.where}, {trial.failure}"
    return f"at {trial.where} the sides are {trial.sides[index].left:.6g} and {trial.sides[index].right:.6g}"


def no_equilibrium(trials: Trials, crossed: bool) -> SpecError:
    """`crossed` says that the one condition's gap changed sign."""
    conditions, made = trials.economy.conditions, [trials.made[point] for point in sorted(trials.made)]
    brackets = " and ".join(
        f"`{name}` from {low:g} to {high:g}" for name, (low, high) in trials.economy.unknowns.items()
    )
    place, failed = conditions[0].place, [trial for trial in made if trial.failure]
    if trials.best is None:
        reasons = {trial.failure: account(trial) for trial in (made[-1], made[0])}
        return SpecError(place, f"all {len(made)} trials with {brackets} failed: {'; '.join(reasons.values())}")
    best = trials.best.trial
    if len(conditions) > 1:
        hint = "widen a bracket, or give the unknowns better first guesses under `parameters`"
        if failed:
            hint += f". {len(failed)} of {len(made)} trials failed: {account(failed[0])}"
        return SpecError.of(
            Problem(
                each.place,
                f"no equilibrium was found with {brackets}. The nearest trial was this: {account(best, index)}",
                hint if each is conditions[-1] else None,
            )
            for index, each in enumerate(conditions)
        )
    solved = [trial for trial in made if trial.sides]
    if crossed:
        pairs = [pair for pair in pairwise(solved) if pair[0].sides[0].gap * pair[1].sides[0].gap <= 0]
        nearest = min(pairs, key=lambda pair: pair[1].point[0] - pair[0].point[0])
        hint = "a discrete variable's quantile jumps, and so do aggregates of a choice with no `taste_shocks`"
        return SpecError(place, f"the sides jump past each other: {'; '.join(map(account, nearest))}", hint)
    # The ends, the edges of what has a solution, the nearest miss, and any failure between them.
    inside = [trial for trial in failed if solved[0].point < trial.point < solved[-1].point][:1]
    shown = {trial.point: trial for trial in (made[0], solved[0], best, *inside, solved[-1], made[-1])}
    message = f"no {brackets} meets this condition: {'; '.join(account(shown[point]) for point in sorted(shown))}"
    side = {0.0: "lower", 1.0: "higher"}.get(best.point[0])
    return SpecError(place, message, side and f"the sides are nearest at the {side} end, so try {side} values")
