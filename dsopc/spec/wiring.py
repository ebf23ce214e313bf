"""Joining the continuous states that each stage passes on to those that the next receives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsopc.spec.declarations import Declared, continuous_states
from dsopc.spec.errors import Errors, SpecError, listed, nearest
from dsopc.spec.limits import MAX_STATES


class Ends(NamedTuple):
    """A stage's continuous states, with those that pass through, in the order of the wiring."""

    received: tuple[str, ...]
    passed: tuple[str, ...]
    through: tuple[str, ...] = ()
    unwired: tuple[str, ...] = ()


def neighbours(stages: Sequence[Declared]) -> Iterator[tuple[Declared, Declared, bool]]:
    """Each stage with each that may come next, and whether nothing is skipped between them."""
    for index, stage in enumerate(stages):
        for step in range(1, len(stages) + 1):
            later = stages[(index + step) % len(stages)]
            yield stage, later, step == 1
            if "when" not in later.fields:
                break


def left_over(passed: Sequence[str], received: Sequence[str]) -> tuple[list[str], list[str]]:
    return [name for name in passed if name not in received], [name for name in received if name not in passed]


def passing_through(stages: Sequence[Declared], written: Mapping[str, Ends]) -> dict[str, Ends]:
    """What passes through a stage depends on what passes through the one before, so this goes round until it rests."""
    ends = dict(written)
    for _ in range(len(stages) + 1):
        for before, stage, adjacent in neighbours(stages):
            own = written[stage.name]
            spare, wanted = left_over(ends[before.name].passed, own.received)
            if adjacent and ends[before.name].passed or spare and not ends[stage.name].through and len(wanted) != 1:
                others = {name for key, each in written.items() if key != stage.name for name in each.received}
                through = () if len(spare) == len(wanted) == 1 else tuple(name for name in spare if name in others)
                ends[stage.name] = Ends(own.received + through, tuple(dict.fromkeys(own.passed + through)), through)
    return ends


def mismatch(
    before: Declared, stage: Declared, spare: list[str], wanted: list[str], shared: frozenset[str]
) -> SpecError:
    if not spare:
        hint = f"add it under the `transitions` of `{before.name}`"
        if "when" not in before.fields:
            hint += "; or, if life ends there, give that stage `when: age ==` the last age"
        return SpecError(
            before.place, f"`{before.name}` does not pass on {listed(wanted)}, so `{stage.name}` cannot be wired", hint
        )
    hint = f"give each state one name on both sides, or list it under the `states` of `{stage.name}`"
    hint += "; an intermediate result goes under `let`, and a discrete state under `discrete`"
    for name in spare:
        if match := nearest(name, sorted(shared - set(before.names["transitions"]))):
            hint = f"did you mean `{match}` for `{name}`?"
    receives = f"receives {listed(wanted)}" if wanted else "has no state left to receive"
    message = f"`{before.name}` passes on {listed(spare)}, and `{stage.name}` {receives}, so they cannot be wired"
    return SpecError(before.names["transitions"].get(spare[-1], before.place), message, hint)


def check_stage(stage: Declared, ends: Ends, errors: Errors) -> None:
    for name in ends.through:
        for names in stage.names.values():
            if name in names:
                message = f"the state `{name}` passes through `{stage.name}`, which has a `{name}` of its own"
                errors.add(names[name], message, "list the state under `states`, or rename one of them")
    if len(ends.received) > MAX_STATES:
        message = f"`{stage.name}` receives {listed(ends.received)}; the limit is {MAX_STATES} continuous states"
        hint = "add two into one state, divide one out with `normalize`, or put one under `discrete`"
        errors.add(stage.names["states"].get(ends.received[MAX_STATES], stage.place), message, hint)


def wire(
    stages: Sequence[Declared], shared: frozenset[str], errors: Errors
) -> tuple[dict[str, Ends], dict[tuple[str, str], SpecError]]:
    """Each stage's ends; and for each pair that cannot be wired, the error to raise if one does follow the other."""
    written = {stage.name: Ends(*map(tuple, continuous_states(stage, shared))) for stage in stages}
    ends, faults = passing_through(stages, written), {}
    joins: dict[tuple[str, str], dict[str, str]] = {}
    for before, stage, _ in neighbours(stages):
        passed, received = ends[before.name].passed, ends[stage.name].received
        spare, wanted = left_over(passed, received)
        if len(spare) == len(wanted) <= 1:
            joins[before.name, stage.name] = {name: name if name in passed else spare[0] for name in received}
        else:
            faults[before.name, stage.name] = mismatch(before, stage, spare, wanted, shared)
    # The order in which one stage lists its states fixes that of every end that is joined to it.
    receives: dict[str, tuple[str, ...]] = {}
    passes: dict[str, tuple[str, ...]] = {}
    for stage in stages:
        check_stage(stage, ends[stage.name], errors)
        receives.setdefault(stage.name, ends[stage.name].received)
        for (first, second), join in [*joins.items()] * len(stages):
            if second in receives:
                passes.setdefault(first, tuple(map(join.__getitem__, receives[second])))
            elif first in passes:
                receives[second] = tuple(sorted(join, key=lambda name: passes[first].index(join[name])))
    for (first, second), join in joins.items():
        if passes[first] != tuple(map(join.__getitem__, receives[second])):
            message = f"the states of `{second}` cannot be wired: they change places when a stage is skipped"
            place = next(stage.place for stage in stages if stage.name == second)
            faults[first, second] = SpecError(place, message, "give each state a name of its own")
    return {
        name: Ends(receives[name], passes.get(name, own.passed), own.through, tuple(b for a, b in faults if a == name))
        for name, own in ends.items()
    }, faults


def check_wiring(
    faults: Mapping[tuple[str, str], SpecError], after: str, active: Mapping[str, np.ndarray], ages: range | None
) -> None:
    """Only stages that do follow one another must fit. Life ends after the stage `after`."""
    life = [
        name for time in range(len(ages) if ages else 2) for name, runs in active.items() if runs[time if ages else 0]
    ]
    life = life[: len(life) - life[::-1].index(after)] if ages else life
    if found := [faults[pair] for pair in dict.fromkeys(pairwise(life)) if pair in faults]:
        raise SpecError.of(problem for error in found for problem in error.problems)
