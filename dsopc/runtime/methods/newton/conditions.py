"""The derivatives of a stage's objective, Q = utility + weight v_next(transitions), by the chain rule.

Beside those of the general method, its equations are:
    jets: of the states and controls, a dict with `utility`, `weight`, each `next0`, `growth` (the log of that of the
        `normalize` state) and each `slack0`. `utility_2` is a derivative in the argument at place 2, and `utility_2_3`
        a second one, which is always in a control. Those that are 0 are left out, and so is a weight of 1.
    inequalities: the number of slacks; domains: the places of those that are the domains of functions.
    leaving: of the outgoing states, the slacks of the constraints that name nothing else.
    tame: the places of the states in which it keeps a value concave, if utility is concave in its one control.
    budget: for its fast paths, the places of cash and of saving. early, late: for `splitting`, the jets of two moves.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from dsopc.runtime.numerics.arrays import Array

Jets = Mapping[str, Array]
# A control may be this near a bound, or a slack this far below 0, relative to the size of the problem.
AT_EDGE = 1e-9


class JetKeys(NamedTuple):
    """The names of one derivative of each part of the objective."""

    utility: str
    weight: str
    growth: str
    states: list[str]


@cache
def keys_of(count: int, suffix: str) -> JetKeys:
    return JetKeys(
        "utility" + suffix, "weight" + suffix, "growth" + suffix, [f"next{axis}{suffix}" for axis in range(count)]
    )


@cache
def jet_keys(count: int, variables: int) -> list[JetKeys]:
    return [keys_of(count, f"_{i}") for i in range(variables)]


def dot(pairs: Iterable[tuple[Array, Array]]) -> Array:
    """A sum of products, in which None stands for 0. Most of a model's derivatives are 0 or 1."""
    total = None
    for first, second in pairs:
        if first is not None and second is not None:
            if type(first) is int and first == -1 and total is not None:
                total = total - second
            else:
                term = second if type(first) is int and first == 1 else first * second
                total = term if total is None else total + term
    return total


def next_states(jets: Jets, count: int) -> list[Array]:
    return [np.asarray(jets.get(f"next{axis}", 0.0), float) for axis in range(count)]


def unmet(jets: Jets, count: int, size: Array) -> Array:
    """Where one of so many slacks is negative."""
    least = reduce(np.minimum, [jets.get(f"slack{k}", 0.0) for k in range(count)] or [0.0])
    return np.less(least, -AT_EDGE * (size + AT_EDGE))


def apart(jets: Jets) -> tuple[Jets, Jets]:
    """Those of utility, which an attitude to risk leaves outside, and the rest."""
    own = {key: each for key, each in jets.items() if key.startswith("utility")}
    return own, {key: each for key, each in jets.items() if key not in own}


def extend_jet(jet: Array, second: Sequence[Array], steps: Sequence[Array]) -> None:
    """Move it along its tangent, in place, by a short step in each state for which neither argument is None."""
    for axis, (rises, step) in enumerate(zip(second, steps, strict=True)):
        if rises is not None and step is not None:
            jet[0] += jet[1 + axis] * step
            jet[1:] += rises * step


def objective_terms(jets: Jets, ahead: Array, logs: Array, variables: int) -> tuple[Array, list[Array], list[Array]]:
    """At each node: Q, its first derivatives, and those of v_next alone. `ahead` is v_next's jet."""
    (value, *slopes), get = ahead, jets.get
    if logs is not None and "growth" in jets:
        value = value + logs * jets["growth"]
    weight, first, passed = get("weight", 1), [], []
    for keys in jet_keys(len(slopes), variables):
        passed.append(dot((*zip(map(get, keys.states), slopes, strict=True), (logs, get(keys.growth)))))
        first.append(dot(((1, get(keys.utility)), (get(keys.weight), value), (weight, passed[-1]))))
    return dot(((1, get("utility")), (weight, value))), first, passed


def objective_bends(
    jets: Jets, ahead: Array, second: Sequence[Array], logs: Array, passed: list[Array], controls: range, first: int
) -> list[list[Array]]:
    """At each node, the derivatives in the controls of those of Q, in the variables from the `first` on.

    `second` are the derivatives of v_next's gradient in each state, and may be None for one that no control moves.
    """
    get, firsts, found = jets.get, jet_keys(len(second), controls.stop), dict[Any, Array]()
    for j in controls:
        # How v_next's gradient changes with this control.
        pull = dot(zip(map(get, firsts[j].states), second, strict=True))
        for i in range(first, j + 1):
            keys = keys_of(len(second), f"_{i}_{j}")
            inner = [*zip(map(get, keys.states), ahead[1:], strict=True), (logs, get(keys.growth))]
            inner += () if pull is None else zip(map(get, firsts[i].states), pull, strict=True)
            weighted = (
                (get(keys.weight), ahead[0]),
                (get(firsts[i].weight), passed[j]),
                (get(firsts[j].weight), passed[i]),
            )
            found[i, j] = found[j, i] = dot(((1, get(keys.utility)), *weighted, (get("weight", 1), dot(inner))))
    return [[found[i, j] for j in controls] for i in range(first, controls.stop)]
