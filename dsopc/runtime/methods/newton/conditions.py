"""The derivatives of a stage's objective, Q = utility + weight v_next(transitions), by the chain rule.

Beside those of the general method, its equations are:
    jets: of the states and controls, a dict with `utility`, `weight`, each `next0`, `growth` (the log of that of the
        `normalize` state) and each `slack0`. `utility_2` is a derivative in the argument at place 2, and `utility_2_3`
        a second one, which only controls have. Those that are 0 are left out, and so is a weight of 1.
    inequalities: the number of slacks; domains: the places of those that are the domains of functions.
    leaving: of the outgoing states, the slacks of the constraints that name nothing else.
    budget: for `endogenous`, the places of cash and of saving. early, late: for `splitting`, the jets of two moves.
"""

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from dsopc.runtime.numerics.arrays import Array

Jets = Mapping[str, Array]
# A control may be this near a bound, or a slack this far below 0, relative to the size of the problem.
AT_EDGE = 1e-9


def dot(pairs: Iterable[tuple[Array, Array]]) -> Array:
    """A sum of products, in which None stands for 0. Most of a model's derivatives are 0 or 1."""
    total = None
    for first, second in pairs:
        if first is not None and second is not None:
            term = second if type(first) is int and first == 1 else first * second
            total = term if total is None else total + term
    return total


def next_states(jets: Jets, count: int) -> list[Array]:
    return [np.asarray(jets.get(f"next{axis}", 0.0), float) for axis in range(count)]


def unmet(jets: Jets, count: int, size: Array) -> Array:
    """Where one of so many slacks is negative."""
    return reduce(np.minimum, [jets.get(f"slack{k}", 0.0) for k in range(count)], np.inf) < -AT_EDGE * (size + AT_EDGE)


def apart(jets: Jets) -> tuple[Jets, Jets]:
    """Those of utility, which an attitude to risk leaves outside, and the rest."""
    own = {key: each for key, each in jets.items() if key.startswith("utility")}
    return own, {key: each for key, each in jets.items() if key not in own}


def objective_terms(jets: Jets, ahead: Array, logs: Array, variables: int) -> tuple[Array, list[Array], list[Array]]:
    """At each node: Q, its first derivatives, and those of v_next alone. `ahead` is v_next's jet."""
    value, weight = ahead[0], jets.get("weight", 1)
    if logs is not None and "growth" in jets:
        value = value + logs * jets["growth"]
    passed = [
        dot(
            [
                *[(jets.get(f"next{axis}_{i}"), each) for axis, each in enumerate(ahead[1:])],
                (logs, jets.get(f"growth_{i}")),
            ]
        )
        for i in range(variables)
    ]
    first = [
        dot([(1, jets.get(f"utility_{i}")), (jets.get(f"weight_{i}"), value), (weight, each)])
        for i, each in enumerate(passed)
    ]
    return dot([(1, jets.get("utility")), (weight, value)]), first, passed


def objective_bends(
    jets: Jets, ahead: Array, second: Array, logs: Array, passed: list[Array], controls: range
) -> list[list[Array]]:
    """At each node, the derivatives of the first-order conditions in the controls."""
    axes, weight = range(len(second)), jets.get("weight", 1)
    # How each derivative of v_next changes with each control.
    pulls = {j: [dot((jets.get(f"next{by}_{j}"), second[by, of]) for by in axes) for of in axes] for j in controls}

    def bend(i: int, j: int) -> Array:
        both = f"_{min(i, j)}_{max(i, j)}"
        inner = [(jets.get(f"next{axis}_{i}"), pulls[j][axis]) for axis in axes]
        inner += [(jets.get(f"next{axis}{both}"), ahead[1 + axis]) for axis in axes]
        inner += [(logs, jets.get("growth" + both))]
        weighted = [
            (jets.get("weight" + both), ahead[0]),
            (jets.get(f"weight_{i}"), passed[j]),
            (jets.get(f"weight_{j}"), passed[i]),
        ]
        return dot([(1, jets.get("utility" + both)), *weighted, (weight, dot(inner))])

    return [[bend(i, j) for j in controls] for i in controls]
